//! Makes a network file out of tables of microgrids, lines and loads, or out of GraphML.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::node::{Node, Value};
use super::records::Records;
use super::sheet::{Row, Sheet};
use super::{Scenario, graphml, network_file, profile};
use crate::error::{Error, Place, Result};

/// The columns that give `state_weights`.
const WEIGHTS: [&str; 4] = ["frequency_weight", "generation_weight", "tie_flow_weight", "ace_integral_weight"];
/// The units that a heading may give, as multiples of ours.
const POWER: &[(&str, f64)] = &[("mw", 1.0), ("kw", 1e-3), ("gw", 1e3)];

#[derive(Default)]
pub struct Parts {
    pub microgrids: Vec<Node>,
    pub lines: Vec<Node>,
}

pub fn node(key: &str, place: &Place, value: Value) -> Node {
    Node { key: key.into(), place: place.clone(), value }
}

pub fn line(place: &Place, ends: [&str; 2], coefficient: Option<Value>) -> Node {
    let between = Value::List(ends.map(|end| node("between", place, Value::Text(end.into()))).into());
    let entries =
        [node("between", place, between)].into_iter().chain(coefficient.map(|value| node("coefficient", place, value)));
    node("line", place, Value::Table(entries.collect()))
}

/// Each file is known by its headings, or as GraphML by its first character.
pub fn import(files: &[PathBuf]) -> Result<Scenario> {
    let (mut parts, mut loads) = (Parts::default(), Vec::new());
    for path in files {
        let source = super::source::read(path)?;
        if source.text.trim_start().starts_with('<') {
            graphml::read(&source, &mut parts)?;
            continue;
        }
        let records = Records::of_any_kind(Sheet::parse(source)?, &[&["from", "to"], &["time"], &["name"]])?;
        match (records.column(&["from"]).zip(records.column(&["to"])), records.column(&["time"])) {
            (Some(ends), _) => parts.lines.extend(lines(&records, ends)?),
            (_, Some(_)) => loads.push(records),
            _ => parts.microgrids.extend(microgrids(&records)?),
        }
    }
    let Some(first) = parts.microgrids.first().or(parts.lines.first()).map(|node| node.place.clone()) else {
        return Err(Error::input("these files have no microgrid and no line")
            .help("give a table with the columns `from` and `to`, or `name`"));
    };
    if parts.microgrids.is_empty() {
        let (mut seen, ends) = (
            HashSet::new(),
            parts.lines.iter().flat_map(|line| line.get("between").and_then(|ends| ends.list("").ok())).flatten(),
        );
        let named =
            |end: &Node| node("microgrid", &end.place, Value::Table(vec![Node { key: "name".into(), ..end.clone() }]));
        parts.microgrids = ends.filter(|end| seen.insert(end.as_text())).map(named).collect();
    }
    let mut root = node(
        "the file",
        &first,
        Value::Table(vec![
            node("microgrid", &first, Value::List(parts.microgrids)),
            node("line", &first, Value::List(parts.lines)),
        ]),
    );
    loads.iter().try_for_each(|records| add_load_steps(&mut root, records))?;
    network_file::read(root, "Imported network", Path::new(""), None)
}

fn lines(records: &Records, (from, to): (usize, usize)) -> Result<Vec<Node>> {
    let coefficient = records.column(&["coefficient", "k_tie", "ktie"]);
    records.mind_other_columns(&["from", "to", "coefficient"], &[Some(from), Some(to), coefficient])?;
    let read = |row: &Row| {
        let given = coefficient
            .filter(|&column| !row.cell(column).is_empty())
            .map(|column| records.converted(row, column, &[("mw/hz", 1.0), ("kw/hz", 1e-3)]));
        Ok(line(&row.place, [row.cell(from), row.cell(to)], given.transpose()?.map(Value::Number)))
    };
    records.rows().iter().map(read).collect()
}

fn microgrids(records: &Records) -> Result<Vec<Node>> {
    let keys: Vec<&str> = ["name", "profile"]
        .into_iter()
        .chain(profile::KEYS)
        .filter(|&key| key != "state_weights")
        .chain(WEIGHTS)
        .collect();
    let columns: Vec<Option<usize>> = keys.iter().map(|key| records.column(&[key])).collect();
    records.mind_other_columns(&keys, &columns)?;
    let read = |row: &Row| {
        let (mut entries, mut weights) = (Vec::new(), Vec::new());
        for (&key, column) in keys
            .iter()
            .zip(&columns)
            .filter_map(|(key, column)| Some((key, column.filter(|&column| !row.cell(column).is_empty())?)))
        {
            let value = match key {
                "name" | "profile" => Value::Text(row.cell(column).into()),
                "load_std" | "control_limit" | "base_power" => Value::Number(records.converted(row, column, POWER)?),
                _ if key.ends_with("_time") || key == "inertia" => Value::Number(records.seconds(row, column)?),
                _ => Value::Number(records.converted(row, column, &[(unit(key), 1.0)])?),
            };
            if WEIGHTS.contains(&key) { &mut weights } else { &mut entries }.push(node(key, &row.place, value));
        }
        if ![0, WEIGHTS.len()].contains(&weights.len()) {
            return Err(row
                .place
                .error("only some of the states' weights are given")
                .help(format!("give all of {}, or none", WEIGHTS.join(", "))));
        }
        entries.extend((!weights.is_empty()).then(|| node("state_weights", &row.place, Value::List(weights))));
        Ok(node("microgrid", &row.place, Value::Table(entries)))
    };
    records.rows().iter().map(read).collect()
}

fn unit(key: &str) -> &'static str {
    match key {
        "damping" => "mw/hz",
        "droop" | "area_gain" => "hz/mw",
        "ramp_limit" => "mw/s",
        "frequency" => "hz",
        _ => "pu",
    }
}

/// Replaces `load_profile = "FILE"` by the load steps that the file makes.
pub fn expand_load_profile(root: &mut Node, folder: &Path) -> Result<()> {
    let Some(file) = root.get("load_profile").filter(|_| root.get("plant").is_none()) else { return Ok(()) };
    let records = Records::read(&file.path(folder)?, &["time"])?;
    root.entries_mut().retain(|entry| &*entry.key != "load_profile");
    add_load_steps(root, &records)
}

/// A column for each microgrid gives its load deviation, which holds until its next value.
fn add_load_steps(root: &mut Node, records: &Records) -> Result<()> {
    let (times, mut steps) = (records.times()?, root.tables("load_step")?.to_vec());
    if let Some(row) = (1..times.len()).find(|&row| times[row] < times[row - 1]) {
        return Err(records.rows()[row]
            .place
            .error("this time is earlier than the one before it")
            .help("sort the table by time"));
    }
    let names: Vec<&str> =
        root.tables("microgrid")?.iter().filter_map(|microgrid| microgrid.get("name")?.as_text()).collect();
    let columns = records.columns_named(&names, &[records.column(&["time"]), records.column(&["date"])])?;
    for (column, name) in columns {
        let mut level = 0.0;
        for (row, &time) in records.rows().iter().zip(&times).filter(|(row, _)| !row.cell(column).is_empty()) {
            let size = records.converted(row, column, POWER)? - level;
            level += size;
            let entries =
                [("microgrid", Value::Text(name.into())), ("at", Value::Number(time)), ("size", Value::Number(size))];
            steps.extend((size != 0.0).then(|| {
                node(
                    "load_step",
                    &row.place,
                    Value::Table(entries.map(|(key, value)| node(key, &row.place, value)).into()),
                )
            }));
        }
    }
    let steps = node("load_step", &root.place, Value::List(steps));
    root.entries_mut().retain(|entry| &*entry.key != "load_step");
    root.entries_mut().push(steps);
    Ok(())
}
