//! A table's column of times, in whatever form, as seconds.

use super::clock_change::{make_alike, undo_clock_changes};
use super::dates::{self, BadStamp};
use super::headings::TIME;
use super::records::{Column, Records};
use crate::error::Result;

/// In 2001. No simulation is this long.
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

/// Dates, times of day and Unix times count from the first row. None is earlier than the one before it.
pub fn times(records: &Records, span: Span) -> Result<Vec<f64>> {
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
        let mut moments = dates::moments(&stamps).map_err(refused)?;
        let names_zones = make_alike(&mut moments).map_err(|row| {
            records.place(row).error("this time has a zone, and others have none").help("write all in one form")
        })?;
        let has_summer_time =
            names_zones || ["cest", "eest", "west", "bst", "local"].iter().any(|zone| column.unit.contains(zone));
        if let Some(change) = undo_clock_changes(&mut moments, has_summer_time) {
            tracing::warn!("in {}, {change}", records.name());
        }
        moments.iter().map(|moment| (moment.time - moments[0].time).as_seconds_f64()).collect()
    };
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

fn numbers(records: &Records, column: Column, stamps: &[String]) -> Result<Vec<f64>> {
    let start = records.sheet.start();
    let number = |(row, stamp): (usize, &String)| {
        records.sheet.required_number(stamp, &start).map_err(|error| error.at(&records.place(row)))
    };
    let numbers = stamps.iter().enumerate().map(number).collect::<Result<Vec<_>>>()?;
    let factor = match column.unit {
        // Unix times of our age differ a thousandfold from unit to unit.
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

/// Whether clock times of two fields are minutes and seconds. It warns where that is a guess.
fn counts_minutes(records: &Records, column: Column, stamps: &[String], span: Span) -> bool {
    let short = || stamps.iter().map(|stamp| dates::start_of(stamp)).filter(|stamp| stamp.matches(':').count() == 1);
    let Some(example) = short().nth(1).filter(|stamp| !stamp.ends_with(['m', 'M'])) else { return false };
    if column.unit.contains(':') {
        return column.unit.starts_with('m');
    }
    // As a player counts: 59:59, then 1:00:00.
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
