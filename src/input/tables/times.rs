//! Converts a table's column of times, in whatever form, to seconds.

use chrono::{Datelike, NaiveDateTime, TimeDelta, Timelike, Weekday};

use super::dates::{self, BadStamp, Timestamp};
use super::headings::TIME;
use super::records::{Column, Records};
use crate::error::Result;

/// Times from this one on, which was in 2001, are Unix times. No simulation is this long.
const UNIX_TIMES_FROM: f64 = 1e9;
/// A spreadsheet's days since 1900, for the years 1982 to 2064.
const SERIAL_DATES: std::ops::Range<f64> = 30_000.0..60_000.0;

/// What a table's times are likely to span, which decides whether `00:02` is two seconds or two minutes.
#[derive(Clone, Copy, PartialEq)]
pub enum Span {
    Minutes,
    Hours,
}

/// The time's own column, and that of the date if it stands apart.
pub fn time_columns(records: &Records) -> [Option<Column<'_>>; 2] {
    let time = records.column(&["time"]);
    [time, records.column(&["date"]).filter(|date| time.is_some_and(|time| time.index != date.index))]
}

/// The times in seconds, which never decrease. Dates, times of day and Unix times count from the first row.
pub fn times(records: &Records, span: Span) -> Result<Vec<f64>> {
    let times = times_in_any_order(records, span)?;
    if let Some(row) = (1..times.len()).find(|&row| times[row] < times[row - 1]) {
        let help = "sort the table by time; if the clocks went back here, give the times in UTC or with their offset";
        return Err(records.place(row).error("this time is earlier than the one before it").help(help));
    }
    if let [first, .., last] = times[..]
        && first < last
        && last - first < 0.01
    {
        tracing::warn!("all the times of {} lie within 0.01 s; are they in days?", records.name());
    }
    Ok(times)
}

pub fn times_in_any_order(records: &Records, span: Span) -> Result<Vec<f64>> {
    let [Some(column), date] = time_columns(records) else { return Ok(Vec::new()) };
    let stamps: Vec<String> = records
        .rows()
        .map(|row| match date {
            Some(date) => format!("{} {}", row.cell(date.index), row.cell(column.index)),
            None => row.cell(column.index).into(),
        })
        .collect();
    let Some(first) = stamps.first() else { return Ok(Vec::new()) };
    let has_unit_of_time = TIME.iter().any(|(unit, _)| *unit == column.unit);
    let is_number = records.sheet.number(first, &records.sheet.start()).is_some();
    let refused = |BadStamp { row, message, help }| records.place(row).error(message).help(help);
    let times = if is_number && (has_unit_of_time || !dates::are_compact(&stamps)) {
        numbers(records, column, &stamps)?
    } else if dates::is_clock(first) {
        dates::clock_times(&stamps, counts_minutes(records, column, &stamps, span)).map_err(refused)?
    } else {
        let mut timestamps = dates::timestamps(&stamps).map_err(refused)?;
        let names_zones = drop_stray_zones(&mut timestamps).map_err(|row| {
            records.place(row).error("this time has a zone, and others have none").help("write all in one form")
        })?;
        let has_summer_time =
            names_zones || ["cest", "eest", "west", "bst", "local"].iter().any(|zone| column.unit.contains(zone));
        if let Some(change) = undo_clock_changes(&mut timestamps, has_summer_time) {
            tracing::warn!("in {}, {change}", records.name());
        }
        timestamps.iter().map(|timestamp| (timestamp.time - timestamps[0].time).as_seconds_f64()).collect()
    };
    if let Some(row) = times.iter().position(|time| time.abs() > 1e100) {
        return Err(records.place(row).error("this time is too large").help("check its unit"));
    }
    Ok(times)
}

fn numbers(records: &Records, column: Column, stamps: &[String]) -> Result<Vec<f64>> {
    let start = records.sheet.start();
    let number = |(row, stamp): (usize, &String)| {
        records.sheet.required_number(stamp, &start).map_err(|error| error.at(&records.place(row)))
    };
    let numbers = stamps.iter().enumerate().map(number).collect::<Result<Vec<_>>>()?;
    let factor = match column.unit {
        // The size of a present-day Unix time shows whether it counts seconds, milliseconds, microseconds or nanoseconds.
        "" | "utc" | "unix" | "epoch" => {
            [1e-9, 1e-6, 1e-3].into_iter().find(|unit| numbers[0] * unit >= 1e8).unwrap_or(1.0)
        }
        _ => records.factor(column, TIME)?,
    };
    if let Some(row) = numbers.iter().position(|number| SERIAL_DATES.contains(number))
        && column.unit.is_empty()
        && (row == 0 || numbers[row - 1] < 1e3)
        && numbers[row..].iter().all(|number| SERIAL_DATES.contains(number))
    {
        let help = "save it as a date; or if it is in seconds, head the column `time (s)`";
        return Err(records.place(row).error("this time could be a spreadsheet's serial number for a date").help(help));
    }
    let origin = Some(numbers[0]).filter(|&first| first.max(first * factor) >= UNIX_TIMES_FROM).unwrap_or(0.0);
    Ok(numbers.into_iter().map(|number| (number - origin) * factor).collect())
}

/// Whether clock times of two fields are minutes and seconds. The user gets a warning where that is a guess.
fn counts_minutes(records: &Records, column: Column, stamps: &[String], span: Span) -> bool {
    let short = || stamps.iter().map(|stamp| dates::start_of(stamp)).filter(|stamp| stamp.matches(':').count() == 1);
    let Some(example) = short().nth(1).filter(|stamp| !stamp.ends_with(['m', 'M'])) else { return false };
    if column.unit.contains(':') {
        return column.unit.starts_with('m');
    }
    // A media player counts like this: 59:59, then 1:00:00.
    if short().count() < stamps.len() || short().any(|stamp| stamp.contains(['.', ','])) {
        return true;
    }
    let leads = || short().filter_map(|stamp| stamp.split(':').next()?.parse::<u32>().ok());
    let counts_minutes = span == Span::Minutes && (leads().next() == Some(0) || leads().any(|lead| lead > 24));
    let (read, other) = if counts_minutes { ("mm:ss", "hh:mm") } else { ("hh:mm", "mm:ss") };
    tracing::warn!(
        "in {}, `{example}` is read as {read}, but could be {other}; head the column `time ({read})` or `time ({other})`",
        records.name()
    );
    counts_minutes
}

const HOUR: TimeDelta = TimeDelta::hours(1);

/// Clocks are changed in the night to a Sunday, in spring or autumn.
fn may_be_change(time: NaiveDateTime) -> bool {
    let is_night = matches!((time.weekday(), time.hour()), (Weekday::Sun, 0..=4) | (Weekday::Sat, 23));
    is_night && [3, 4, 9, 10, 11].contains(&time.month())
}

/// Turns stamps with a zone back into local times, since some exports name the zone only around a change of the clocks.
/// Returns whether any stamp had a zone. Stamps that all have one are left alone. An error is the first row that has a
/// zone at any other time.
pub fn drop_stray_zones(timestamps: &mut [Timestamp]) -> std::result::Result<bool, usize> {
    if timestamps.iter().all(|timestamp| timestamp.offset.is_some()) {
        return Ok(false);
    }
    let mut has_zones = false;
    for (row, timestamp) in timestamps.iter_mut().enumerate() {
        if let Some(offset) = timestamp.offset.take() {
            timestamp.time =
                timestamp.time.checked_add_signed(offset).filter(|&time| may_be_change(time)).ok_or(row)?;
            has_zones = true;
        }
    }
    Ok(has_zones)
}

/// Makes the times run on through each change of the clocks. Returns a sentence on what was found.
///
/// A skipped hour looks like a gap in the data, so it is closed only in a table that is known to have summer time, or
/// that also repeats an hour.
pub fn undo_clock_changes(timestamps: &mut [Timestamp], has_summer_time: bool) -> Option<String> {
    let step = |row: usize| Some(timestamps.get(row)?.time - timestamps.get(row.checked_sub(1)?)?.time);
    let (mut repeats, mut skips) = (Vec::new(), Vec::new());
    for row in
        (1..timestamps.len()).filter(|&row| timestamps[row].offset.is_none() && may_be_change(timestamps[row].time))
    {
        let (own, beside) = (step(row)?, [step(row - 1), step(row + 1)]);
        if own < TimeDelta::zero() && own > -HOUR || own.is_zero() && beside.contains(&Some(HOUR)) {
            repeats.push(row);
        } else if own > HOUR && own <= HOUR * 2 && beside.iter().flatten().all(|&usual| usual == own - HOUR) {
            skips.push(row);
        }
    }
    let time = timestamps[*repeats.first().or(skips.first())?].time;
    let found = match (repeats.is_empty(), has_summer_time) {
        (false, _) => format!("the clocks go back at {time}, so each row from there counts as an hour later"),
        (true, true) => format!("the clocks go forward to {time}, so each row from there counts as an hour earlier"),
        (true, false) => {
            return Some(format!(
                "an hour before {time} is missing, and counts; if the clocks went forward, give the times with their offset"
            ));
        }
    };
    let mut shift = TimeDelta::zero();
    for (row, timestamp) in timestamps.iter_mut().enumerate() {
        shift += HOUR * (i32::from(repeats.binary_search(&row).is_ok()) - i32::from(skips.binary_search(&row).is_ok()));
        timestamp.time = timestamp.time.checked_add_signed(shift).unwrap_or(timestamp.time);
    }
    Some(found)
}
