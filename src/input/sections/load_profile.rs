//! `load_profile`: a file of loads over time, which stands for load steps or, if it is long, for a `load_table`.

use std::path::Path;

use super::{load_table, microgrids};
use crate::error::Result;
use crate::input::node::{Node, Value};
use crate::input::source::{file_and_part, read_bytes};
use crate::input::tables::headings::POWER;
use crate::input::tables::records::Records;
use crate::input::tables::sheet::is_missing;
use crate::input::tables::times::{Span, time_columns, times};
use crate::input::tables::workbook;
use crate::model::LoadLevels;

/// Steps are easier to read and to change, but each takes a kilobyte while it is read.
const MOST_STEPS: usize = 10_000;

/// Replaces `load_profile = "FILE"` by what the file holds.
pub fn expand_load_profile(root: &mut Node, folder: &Path) -> Result<()> {
    let Some(file) = root.get("load_profile").filter(|_| root.get("plant").is_none()) else { return Ok(()) };
    let path = file.path(folder)?;
    let (path, part) = file_and_part(&path).unwrap_or((&path, None));
    let sheets = workbook::sheets(read_bytes(path)?, &path.display().to_string(), part)?;
    root.entries_mut().retain(|entry| &*entry.key != "load_profile");
    add_loads(root, &Records::first_of(sheets, &["time"])?)
}

/// The `records` have a column for each microgrid with its load deviation, which holds until the next value.
pub fn add_loads(root: &mut Node, records: &Records) -> Result<()> {
    let all: Vec<&str> =
        root.tables("microgrid")?.iter().filter_map(|microgrid| microgrid.get("name")?.as_text()).collect();
    let times = times(records, Span::Hours)?;
    if times.first().is_some_and(|&time| time < 0.0) {
        return Err(records.place(0).error("this time is negative").help("count from 0"));
    }
    let columns = records.columns_named(&all, &time_columns(records))?;
    let unit = microgrids::power_unit(root)?;
    let factors =
        columns.iter().map(|&(column, _)| records.factor_to(unit, column, POWER)).collect::<Result<Vec<_>>>()?;
    let mut levels = Vec::with_capacity(times.len() * columns.len());
    let (mut now, mut steps, mut has_warned) = (vec![0.0; columns.len()], 0, false);
    for (index, row) in records.rows().enumerate() {
        let steps_before = steps;
        for ((&(column, _), factor), level) in columns.iter().zip(&factors).zip(&mut now) {
            if !is_missing(row.cell(column.index)) {
                let value = records.number(&row, column)? * factor;
                steps += usize::from(std::mem::replace(level, value) != value);
            }
        }
        if index > 0 && times[index] == times[index - 1] && steps > steps_before && !has_warned {
            let name = records.name();
            tracing::warn!(
                "{name} has two rows at {} s, of which the later counts; did the clocks change?",
                times[index]
            );
            has_warned = true;
        }
        levels.extend(&now);
    }
    if let Some(entry) = levels.iter().position(|level: &f64| level.abs() > 1e300) {
        return Err(records.place(entry / columns.len()).error("this load is too large").help("check its unit"));
    }
    let names: Vec<String> = columns.iter().map(|&(_, name)| all[name].into()).collect();
    let loads = LoadLevels { times, levels };
    if steps <= MOST_STEPS {
        return add_steps(root, &names, &loads);
    }
    if root.get("load_table").is_some() {
        return Err(records.heading_error("this is the network's second long table of loads").help("join the two"));
    }
    let table = load_table::node(&names, loads, &root.place);
    root.entries_mut().push(table);
    Ok(())
}

fn add_steps(root: &mut Node, names: &[String], loads: &LoadLevels) -> Result<()> {
    let mut by_column = vec![Vec::new(); names.len()];
    let node = |key, value| Node::new(key, &root.place, value);
    for (row, &time) in loads.times.iter().enumerate() {
        for (column, (_, size)) in loads.steps(row).enumerate().filter(|(_, (_, size))| *size != 0.0) {
            let name = Value::Text(names[column].clone());
            let entries = [node("microgrid", name), node("at", Value::Number(time)), node("size", Value::Number(size))];
            by_column[column].push(node("load_step", Value::Table(entries.into())));
        }
    }
    let steps = node("load_step", Value::List([root.tables("load_step")?, &by_column.concat()].concat()));
    root.entries_mut().retain(|entry| &*entry.key != "load_step");
    root.entries_mut().push(steps);
    Ok(())
}
