//! Makes a network file out of tables of microgrids, lines and loads, or out of GraphML.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::graphml;
use super::network_file::NetworkFile;
use super::node::{Node, Value};
use super::parts::{Parts, line};
use super::sections::load_profile::{POWER, add_load_steps};
use super::sections::profile;
use super::source::read_text;
use super::tables::records::Records;
use super::tables::sheet::{Row, Sheet};
use crate::error::{Error, Result};

/// The columns that give `state_weights`.
const WEIGHTS: [&str; 4] = ["frequency_weight", "generation_weight", "tie_flow_weight", "ace_integral_weight"];

/// Each file is known by its headings, or as GraphML by its first character.
pub fn import(files: &[PathBuf]) -> Result<NetworkFile> {
    let (mut parts, mut loads) = (Parts::default(), Vec::new());
    for path in files {
        let source = read_text(path)?;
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
        let mut seen = HashSet::new();
        let ends =
            parts.lines.iter().flat_map(|line| line.get("between").and_then(|ends| ends.list("").ok())).flatten();
        let named = |end: &Node| {
            Node::new("microgrid", &end.place, Value::Table(vec![Node { key: "name".into(), ..end.clone() }]))
        };
        parts.microgrids = ends.filter(|end| seen.insert(end.as_text())).map(named).collect();
    }
    let mut root = Node::new(
        "the file",
        &first,
        Value::Table(vec![
            Node::new("microgrid", &first, Value::List(parts.microgrids)),
            Node::new("line", &first, Value::List(parts.lines)),
        ]),
    );
    loads.iter().try_for_each(|records| add_load_steps(&mut root, records))?;
    NetworkFile::read(root, "Imported network", Path::new(""), None)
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
            if WEIGHTS.contains(&key) { &mut weights } else { &mut entries }.push(Node::new(key, &row.place, value));
        }
        if ![0, WEIGHTS.len()].contains(&weights.len()) {
            return Err(row
                .place
                .error("only some of the states' weights are given")
                .help(format!("give all of {}, or none", WEIGHTS.join(", "))));
        }
        entries.extend((!weights.is_empty()).then(|| Node::new("state_weights", &row.place, Value::List(weights))));
        Ok(Node::new("microgrid", &row.place, Value::Table(entries)))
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
