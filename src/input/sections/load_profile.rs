//! `load_profile`: a table of loads over time, which stands for load steps.

use std::path::Path;

use crate::error::Result;
use crate::input::node::{Node, Value};
use crate::input::tables::records::Records;

/// The units that a heading may give, as multiples of ours.
pub const POWER: &[(&str, f64)] = &[("mw", 1.0), ("kw", 1e-3), ("gw", 1e3)];

/// Replaces `load_profile = "FILE"` by the load steps that the file makes.
pub fn expand_load_profile(root: &mut Node, folder: &Path) -> Result<()> {
    let Some(file) = root.get("load_profile").filter(|_| root.get("plant").is_none()) else { return Ok(()) };
    let records = Records::read(&file.path(folder)?, &["time"])?;
    root.entries_mut().retain(|entry| &*entry.key != "load_profile");
    add_load_steps(root, &records)
}

/// A column for each microgrid gives its load deviation, which holds until its next value.
pub fn add_load_steps(root: &mut Node, records: &Records) -> Result<()> {
    let times = records.times()?;
    let mut steps = root.tables("load_step")?.to_vec();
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
                Node::new(
                    "load_step",
                    &row.place,
                    Value::Table(entries.map(|(key, value)| Node::new(key, &row.place, value)).into()),
                )
            }));
        }
    }
    let steps = Node::new("load_step", &root.place, Value::List(steps));
    root.entries_mut().retain(|entry| &*entry.key != "load_step");
    root.entries_mut().push(steps);
    Ok(())
}
