//! What a real link did over time, for the `trace` fault.

use std::path::Path;

use super::delay::delay_ticks;
use crate::error::Result;
use crate::input::node::{Allowed, Node, Value};
use crate::input::tables::records::Records;
use crate::input::tables::sheet::Row;
use crate::model::{Tick, nearest_tick, whole_ticks};

const EVENT: &str = "a list of pairs [time, delay], in which a delay may be \"lost\"";

pub fn read(table: &Node, dt: f64, folder: &Path) -> Result<Vec<(Tick, Option<Tick>)>> {
    let node = match (table.get("file"), table.get("events")) {
        (Some(file), None) => &events_in(file, folder)?,
        (None, Some(events)) => events,
        _ => return Err(table.error("a trace needs one source").help("give either `file` or `events`")),
    };
    let (mut events, mut last) = (Vec::new(), 0.0);
    for event in node.list(EVENT)? {
        let [time, delay] = event.list(EVENT)? else {
            return Err(event.expected(EVENT));
        };
        let time = time.number(Allowed::NotNegative)?;
        if time < std::mem::replace(&mut last, time) {
            return Err(event.error("this time is earlier than the one before it").help("sort the trace by time"));
        }
        let delay = (delay.as_text() != Some("lost")).then(|| delay_ticks(delay, dt)).transpose()?;
        events.push((nearest_tick(time, dt), delay.map(whole_ticks)));
    }
    Ok(events)
}

/// The `events` that a CSV file stands for.
pub fn events_in(file: &Node, folder: &Path) -> Result<Node> {
    let records = Records::read(&file.path(folder)?, &["time"])?;
    let delay = records.column(&["delay", "latency"]);
    let up = records.column(&["up", "delivered"]);
    let lost = records.column(&["lost", "dropped"]);
    if delay.or(up).or(lost).is_none() {
        return Err(records
            .heading_error("the trace does not say what the link did")
            .help("add a column `delay`, `up` or `lost`"));
    }
    let event = |(row, time): (&Row, f64)| {
        let node = |value| Node { key: "delay".into(), place: row.place.clone(), value };
        let is = |column: Option<usize>, value| {
            Ok(column.map(|column| records.flag(row, column)).transpose()? == Some(value))
        };
        let is_lost = is(up, false)?
            || is(lost, true)?
            || delay.is_some_and(|column| row.cell(column).is_empty() || row.cell(column).eq_ignore_ascii_case("lost"));
        let delay = if is_lost {
            Value::Text("lost".into())
        } else {
            Value::Number(delay.map_or(Ok(0.0), |column| records.seconds(row, column))?)
        };
        Ok(node(Value::List(vec![node(Value::Number(time)), node(delay)])))
    };
    let events = records.rows().iter().zip(records.times()?).map(event).collect::<Result<_>>()?;
    Ok(Node { key: "events".into(), place: file.place.clone(), value: Value::List(events) })
}
