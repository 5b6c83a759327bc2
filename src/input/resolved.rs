//! Writes a network back as one file, with the flags applied and every other file taken in.

use std::path::Path;

use super::node::{Node, Value};
use super::sections::profile::Profiles;
use super::sections::{link_trace, load_table, outside};
use super::tables::matrix;
use crate::error::Result;
use crate::model::Scenario;

/// Keys under which a word from a flag is a name, even if it looks like a number.
const NAMING: [&str; 12] = [
    "bus",
    "sender",
    "name",
    "unit",
    "caveat",
    "signal",
    "between",
    "microgrid",
    "microgrids",
    "agent",
    "groups",
    "links",
];
/// A matrix with more entries is written as one string, with a line for each row. That takes far less memory to read.
const MOST_LISTED: usize = 250_000;
pub const MATRICES: [&str; 10] = ["a", "b", "c", "q", "r", "n", "noise_input", "mask", "start", outside::COVARIANCE];

/// Replaces each reference to a file by what the file holds. `root` has been read without error.
pub fn inline(root: &mut Node, folder: &Path, &Scenario { ref signals, dt, .. }: &Scenario) -> Result<()> {
    let mut profiles = Profiles::new(folder)?;
    let Value::Table(sections) = &mut root.value else { return Ok(()) };
    for section in sections {
        let (key, tables) = match &mut section.value {
            Value::List(tables) => (section.key.clone(), &mut tables[..]),
            _ => (section.key.clone(), std::slice::from_mut(section)),
        };
        for table in tables {
            if &*key == "microgrid" {
                profiles.take_in(table)?;
            }
            let Value::Table(entries) = &mut table.value else { continue };
            if &*key == "event" {
                inline_traces(entries, dt, folder)?;
            }
            // `repeat = false` only quiets a warning about a file, and the file's rows are about to take its place.
            entries.retain(|entry| &*entry.key != "repeat" || entry.flag().unwrap_or(true));
            let is_long =
                |entry: &Node| MATRICES.contains(&&*entry.key) && entry.list("").is_ok_and(|rows| rows.len() > 100);
            for entry in entries.iter_mut().filter(|entry| entry.as_text().is_some() || is_long(entry)) {
                let like = |value| Node { key: entry.key.clone(), place: entry.place.clone(), value };
                let numbers = |values: Vec<f64>| {
                    Value::List(values.into_iter().map(|value| like(Value::Number(value))).collect())
                };
                *entry = match (&*key, &*entry.key) {
                    ("plant" | "constraint", name) if MATRICES.contains(&name) => {
                        let rows = match name {
                            "r" | "mask" | "start" => signals.inputs,
                            "c" => signals.outputs,
                            _ => signals.weighed.len(),
                        };
                        like(Value::Matrix(matrix::read_sized(entry, folder, Some(rows), None)?.into()))
                    }
                    ("noise", "values") => like(numbers(matrix::read_list(entry, folder)?)),
                    ("fault" | "tolerate", "file") => link_trace::events_in(entry, dt, folder)?,
                    ("fault" | "tolerate", "points") => {
                        like(Value::Matrix(matrix::read_sized(entry, folder, None, Some(2))?.into()))
                    }
                    _ => continue,
                };
            }
        }
    }
    Ok(())
}

/// Replaces the file of each trace and each table among the faults of an `event`.
fn inline_traces(event: &mut [Node], dt: f64, folder: &Path) -> Result<()> {
    for Node { value, .. } in event.iter_mut().filter(|entry| &*entry.key == "fault") {
        let Value::List(faults) = value else { continue };
        for entry in faults.iter_mut().flat_map(Node::entries_mut) {
            match &*entry.key {
                "file" => *entry = link_trace::events_in(entry, dt, folder)?,
                "points" => entry.value = Value::Matrix(matrix::read_sized(entry, folder, None, Some(2))?.into()),
                _ => {}
            }
        }
    }
    Ok(())
}

/// Faults and load steps stand under headings, so that more can be appended.
pub fn to_toml(root: &Node) -> String {
    let toml::Value::Table(mut table) = value(root) else { return String::new() };
    table.retain(|_, value| !value.as_array().is_some_and(Vec::is_empty));
    table.remove("format");
    let loads = table.remove(load_table::KEY);
    let mut text = format!("format = 1\n{table}");
    if let Some(names) = loads.as_ref().and_then(|loads| loads.get("microgrids")) {
        text += &format!("\n[{}]\nmicrogrids = {names}\n", load_table::KEY);
        load_table::append_rows(root, &mut text);
    }
    text
}

/// A table's entries but its name, as bare text.
pub fn plain_entries(table: &Node) -> Vec<(String, String)> {
    let toml::Value::Table(entries) = value(table) else { return Vec::new() };
    let bare =
        |(key, value): (String, toml::Value)| (key, value.as_str().map_or_else(|| value.to_string(), String::from));
    entries.into_iter().filter(|(key, _)| key != "name").map(bare).collect()
}

/// Writes a value as it would stand after `=` in a file.
#[cfg(feature = "python")]
pub fn toml_text(node: &Node) -> String {
    value(node).to_string()
}

fn value(node: &Node) -> toml::Value {
    let number =
        |value: f64| if value.fract() == 0.0 && value.abs() < 1e15 { (value as i64).into() } else { value.into() };
    match &node.value {
        Value::Word(word) if !NAMING.contains(&&*node.key) => {
            word.parse().map(number).or(word.parse::<bool>().map(Into::into)).unwrap_or(word.as_str().into())
        }
        Value::Text(text) | Value::Word(text) => text.as_str().into(),
        Value::Number(value) => number(*value),
        Value::Flag(flag) => (*flag).into(),
        // The rows of loads are appended to the text afterwards.
        Value::Loads(_) => "".into(),
        Value::Matrix(matrix) if matrix.len() <= MOST_LISTED => matrix
            .row_iter()
            .map(|row| row.iter().copied().map(number).collect::<Vec<toml::Value>>())
            .collect::<Vec<_>>()
            .into(),
        Value::Matrix(matrix) => {
            let mut text = String::new();
            for row in matrix.row_iter() {
                row.iter().for_each(|&value| text.extend([zmij::Buffer::new().format(value), " "]));
                text.replace_range(text.len() - 1.., "\n");
            }
            text.into()
        }
        Value::List(items) => toml::Value::Array(items.iter().map(value).collect()),
        Value::Table(entries) => {
            toml::Value::Table(entries.iter().map(|entry| (entry.key.to_string(), value(entry))).collect())
        }
    }
}
