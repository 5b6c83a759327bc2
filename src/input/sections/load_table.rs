//! `[load_table]`: many loads over time, within the network file. Its `rows` are one string, with a line for each time.

use std::sync::Arc;

use crate::error::{Place, Result};
use crate::input::keys::network::LOAD_TABLE;
use crate::input::names::NameReader;
use crate::input::node::{Node, Value};
use crate::model::{LoadLevels, LoadTable, Names, nearest_tick};

pub const KEY: &str = "load_table";
const MOST_VALUES: usize = 10_000_000;
const NAMES: &str = "a list of names";

pub fn node(names: &[String], loads: LoadLevels, place: &Place) -> Node {
    let names = names.iter().map(|name| Node::new("microgrids", place, Value::Text(name.clone()))).collect();
    let entries = [("microgrids", Value::List(names)), ("rows", Value::Loads(loads.into()))];
    Node::new(KEY, place, Value::Table(entries.map(|(key, value)| Node::new(key, place, value)).into()))
}

/// Replaces the text of the rows by their numbers.
pub fn parse_rows(root: &mut Node) -> Result<()> {
    let Some(table) = root.entries_mut().iter_mut().find(|entry| &*entry.key == KEY) else { return Ok(()) };
    let width = table.only(&LOAD_TABLE)?.require("microgrids")?.list(NAMES)?.len();
    table.require("rows")?;
    for rows in table.entries_mut().iter_mut().filter(|entry| &*entry.key == "rows") {
        if !matches!(rows.value, Value::Loads(_)) {
            rows.value = Value::Loads(parsed(rows, width)?.into());
        }
    }
    Ok(())
}

fn parsed(rows: &Node, width: usize) -> Result<LoadLevels> {
    let text = rows.text()?;
    let count = text.lines().count();
    if count.saturating_mul(width + 1) > MOST_VALUES {
        return Err(rows.error(format!("this table has more than {MOST_VALUES} cells")).help("use fewer rows"));
    }
    let mut loads = LoadLevels { times: Vec::with_capacity(count), levels: Vec::with_capacity(count * width) };
    let number = |cell: &str| cell.parse().ok().filter(|value: &f64| value.abs() <= 1e300);
    let mut now = vec![0.0; width];
    for (index, line) in text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty()) {
        let mut cells = line.split(',').map(str::trim);
        let mut read = || {
            let earliest = loads.times.last().copied().unwrap_or(0.0);
            loads.times.push(number(cells.next()?).filter(|&time| time >= earliest)?);
            for level in &mut now {
                *level = match cells.next()? {
                    "" => *level,
                    cell => number(cell)?,
                };
            }
            loads.levels.extend(&now);
            cells.next().is_none().then_some(())
        };
        read().ok_or_else(|| {
            let help = format!("give a time no earlier than the last, and {width} loads or empty cells, with commas");
            rows.error(format!("row {} of the table of loads cannot be read", index + 1)).help(help)
        })?;
    }
    Ok(loads)
}

fn levels(root: &Node) -> Option<(&Node, &Arc<LoadLevels>)> {
    let table = root.get(KEY)?;
    match &table.get("rows")?.value {
        Value::Loads(levels) => Some((table.get("microgrids")?, levels)),
        _ => None,
    }
}

pub fn read(root: &Node, names: &Names, dt: f64) -> Result<LoadTable> {
    let Some((columns, levels)) = levels(root) else { return Ok(LoadTable::default()) };
    let channels = columns.list(NAMES)?.iter().map(|name| names.read(name)).collect::<Result<Vec<_>>>()?;
    if channels.len() * levels.times.len() != levels.levels.len() {
        return Err(columns.expected("one name for each column of `rows`"));
    }
    let ticks = levels.times.iter().map(|&time| nearest_tick(time, dt)).collect();
    Ok(LoadTable { channels, ticks, levels: levels.clone() })
}

/// Appends the key `rows`, if there is a table. A load that stays as it is gets an empty cell.
pub fn append_rows(root: &Node, text: &mut String) {
    /// A number and its comma take at most so many bytes. Unused memory costs nothing, and a copy on growing would.
    const MOST_BYTES: usize = 25;
    let Some((_, loads)) = levels(root) else { return };
    text.reserve(MOST_BYTES * (loads.levels.len() + loads.times.len() + 1));
    *text += "rows = '''\n";
    let mut digits = zmij::Buffer::new();
    for (row, &time) in loads.times.iter().enumerate() {
        *text += digits.format(time).trim_end_matches(".0");
        for (level, step) in loads.steps(row) {
            text.push(',');
            *text += if step == 0.0 { "" } else { digits.format(level).trim_end_matches(".0") };
        }
        text.push('\n');
    }
    *text += "'''\n";
}
