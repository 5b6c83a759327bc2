//! What a real link did over time, for the `trace` fault.

use std::path::Path;

use crate::error::Result;
use crate::input::node::{Allowed, Node, Value};
use crate::input::source::{file_and_part, read_bytes};
use crate::input::tables::headings::TIME;
use crate::input::tables::records::Records;
use crate::input::tables::times::{Span, time_columns, times};
use crate::input::tables::{mahimahi, ping, workbook};
use crate::model::{LinkTrace, nearest_tick, whole_ticks};
use crate::numeric::median;

const EVENT: &str = "a list of pairs [time, delay], in which a delay may be \"lost\"";
const MOST_EVENTS: usize = 2_000_000;

/// A column with one of these headings has one-way delays.
const ONE_WAY: [&str; 3] = ["delay", "latency", "one_way_delay"];
const ROUND_TRIP: [&str; 4] = ["rtt", "round_trip", "round_trip_time", "ping"];
const UP: [&str; 2] = ["up", "delivered"];
const LOST: [&str; 4] = ["lost", "dropped", "loss", "packet_loss"];

/// Delays with no unit are more likely in milliseconds if most are at least this large. Studies of control give a
/// `delay` of many seconds, but no tool measures such a `latency`.
const UNLIKELY_DELAY: f64 = 20.0;
const UNLIKELY_LATENCY: f64 = 5.0;

pub fn read(table: &Node, dt: f64, folder: &Path) -> Result<LinkTrace> {
    let node = match (table.get("file"), table.get("events")) {
        (Some(file), None) => &events_in(file, dt, folder)?,
        (None, Some(events)) => events,
        _ => return Err(table.error("a trace needs one source").help("give either `file` or `events`")),
    };
    let (mut events, mut last, mut steps) = (Vec::new(), 0.0, Vec::new());
    for event in node.list(EVENT)? {
        let [time, delay] = event.list(EVENT)? else {
            return Err(event.expected(EVENT));
        };
        let time = time.number(Allowed::NotNegative)?;
        steps.extend((!events.is_empty() && time > last).then_some(time - last));
        if time < std::mem::replace(&mut last, time) {
            return Err(event.error("this time is earlier than the one before it").help("sort the trace by time"));
        }
        let delay = (delay.as_text() != Some("lost")).then(|| delay.delay_ticks(dt)).transpose()?;
        events.push((nearest_tick(time, dt), delay.map(whole_ticks)));
    }
    // The last row of a recording lasts as long as most.
    let length = nearest_tick(last + median(steps).unwrap_or(0.0), dt).max(1);
    let repeats = table.get("repeat").map(Node::flag).transpose()?;
    let file = table.get("file").and_then(Node::as_text).filter(|_| repeats.is_none());
    let ends_in_loss = events.last().is_some_and(|(_, delay)| delay.is_none());
    if let Some(file) = file.filter(|_| ends_in_loss) {
        tracing::warn!(
            "the last row of {file} is a loss, which holds for ever from {last} s on; add `repeat = true` to play the trace again and again, or `repeat = false` if that is meant"
        );
    }
    let may_end_unnoticed = file.is_some() && !ends_in_loss;
    Ok(LinkTrace { events: events.into(), length, repeats: repeats == Some(true), may_end_unnoticed })
}

/// The `events` that a table, the output of `ping` or a trace of Mahimahi stands for.
pub fn events_in(file: &Node, dt: f64, folder: &Path) -> Result<Node> {
    let path = file.path(folder)?;
    let (path, part) = file_and_part(&path).unwrap_or((&path, None));
    let events = events_of(read_bytes(path)?, &path.display().to_string(), part, dt)?;
    Ok(Node { key: "events".into(), place: file.place.clone(), value: Value::List(events) })
}

pub fn events_of(bytes: Vec<u8>, name: &str, part: Option<&str>, dt: f64) -> Result<Vec<Node>> {
    let mut sheets = workbook::sheets(bytes, name, part)?;
    if ping::is_ping(&sheets[0].source.text) {
        sheets = vec![ping::as_sheet(&sheets[0].source)?];
    } else if let Some(opportunities) = mahimahi::opportunities(&sheets[0].source.text) {
        tracing::warn!("{name} is read as a trace of Mahimahi, with a millisecond of delivery on each line");
        sheets = vec![mahimahi::as_sheet(&sheets[0].source, &opportunities, dt)?];
    }
    if sheets[0].source.text.matches('\n').count() > MOST_EVENTS + 1 {
        return Err(sheets[0].start().error(format!("this trace has more than {MOST_EVENTS} rows")).help("shorten it"));
    }
    let kinds =
        Vec::from_iter([&ONE_WAY[..], &ROUND_TRIP, &UP, &LOST].concat().into_iter().map(|heading| ["time", heading]));
    let records = Records::best_of(sheets, &Vec::from_iter(kinds.iter().map(|kind| &kind[..]).chain([&["time"][..]])))?;
    let [one_way, up, lost] = [&ONE_WAY[..], &UP, &LOST].map(|names| records.column(names));
    let delay = one_way.or(records.column(&ROUND_TRIP));
    let [time, date] = time_columns(&records);
    records
        .check_other_columns(&["delay", "latency", "delivered", "lost", "dropped"], &[time, date, delay, up, lost])?;
    if delay.or(up).or(lost).is_none() {
        return Err(records
            .heading_error("the trace does not say what the link did")
            .help("add a column `delay`, `rtt`, `up` or `lost`"));
    }
    let round_trip = delay.filter(|_| one_way.is_none());
    if round_trip.is_some() {
        tracing::warn!("{name} has round trips, so each way gets half of one");
    }
    let key: std::sync::Arc<str> = "delay".into();
    let (mut events, mut delays) = (Vec::new(), Vec::new());
    for (row, time) in records.rows().zip(times(&records, Span::Minutes)?) {
        let flag = |column: Option<_>| column.map(|column| records.flag(&row, column)).transpose();
        let says_lost = |cell: &str| ["lost", "timeout", "*"].iter().any(|word| cell.eq_ignore_ascii_case(word));
        let seconds = match delay {
            Some(column) if says_lost(row.cell(column.index)) => None,
            _ if flag(up)? == Some(false) || flag(lost)? == Some(true) => None,
            Some(column) => records.converted(&row, column, TIME)?,
            None => Some(0.0),
        };
        if round_trip.is_some_and(|column| column.unit.is_empty()) && seconds >= Some(1.0) {
            return Err(row
                .place
                .error("this round trip has no unit, and is too long to be in seconds")
                .help("head the column `rtt (ms)` or `rtt (s)`"));
        }
        delays.extend(seconds);
        let share = if round_trip.is_some() { 0.5 } else { 1.0 };
        let node = |value| Node { key: key.clone(), place: row.place.clone(), value };
        let delay = seconds.map_or(Value::Text("lost".into()), |seconds| Value::Number(share * seconds));
        events.push(node(Value::List(vec![node(Value::Number(time)), node(delay)])));
    }
    if let Some(usual) = median(delays).filter(|_| delay.is_some_and(|column| column.unit.is_empty())) {
        let help = "head the column `delay (ms)` or `delay (s)`";
        let is_called_delay = records.column(&["delay"]).is_some();
        if usual >= if is_called_delay { UNLIKELY_DELAY } else { UNLIKELY_LATENCY } {
            let message = format!("the delays have no unit, and most are about {usual}: are they in ms?");
            return Err(records.heading_error(message).help(help));
        } else if usual >= 1.0 || !is_called_delay {
            tracing::warn!("the delays in {name} have no unit, and are taken as seconds; {help}");
        }
    }
    if events.is_empty() {
        tracing::warn!("the trace {name} has no rows, so it does nothing");
    }
    Ok(events)
}
