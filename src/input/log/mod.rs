//! A log of measurements and commands: a table with a row for each tick.

use std::path::Path;

use super::source::{file_and_part, read_bytes};
use super::tables::headings::{KnownUnits, folded};
use super::tables::records::{Column, Records};
use super::tables::sheet::is_missing;
use super::tables::times::{Span, times};
use super::tables::workbook;
use crate::error::{Error, Result};
use crate::model::PowerUnit;
use crate::numeric::sort_by;

/// What an output folder calls its log.
const IN_A_FOLDER: [&str; 2] = ["log.csv", "trajectory.csv"];
/// A time may miss its tick by this share of one, since times are often rounded.
const JITTER: f64 = 0.05;
/// A pause of more ticks is a gap whatever its length, since the ticks after it need not line up with those before.
const LONG_PAUSE: f64 = 20.0;
/// The units that the signals of microgrids may have, as multiples of Hz, MW or MW·s.
const GRID_UNITS: KnownUnits = &[
    ("hz", 1.0),
    ("mhz", 1e-3),
    ("mw", 1.0),
    ("kw", 1e-3),
    ("gw", 1e3),
    ("w", 1e-6),
    ("mws", 1.0),
    ("mw·s", 1.0),
    ("pu", 1.0),
];

pub struct Log {
    pub name: String,
    /// The wanted signals for one tick after another, each about its mean. A gap has NaN.
    pub values: Vec<f64>,
    pub means: Vec<f64>,
    /// The time between two rows in seconds, if the log has times.
    pub tick: Option<f64>,
    pub gaps: usize,
}

impl Log {
    /// Reads the columns with these `names`. Microgrids have a `power_unit`, and then a unit in a heading is converted.
    pub fn read(path: &Path, names: &[String], power_unit: Option<PowerUnit>) -> Result<Self> {
        let inside = IN_A_FOLDER.iter().map(|name| path.join(name)).find(|path| path.is_file());
        let path = inside.as_deref().unwrap_or(path);
        let (path, part) = file_and_part(path).unwrap_or((path, None));
        let sheets = workbook::sheets(read_bytes(path)?, &path.display().to_string(), part)?;
        let records = Records::first_of_any(sheets, &[&[&folded(&names[0])], &["time"]])?;
        let mut columns: Vec<(Column, f64)> = Vec::new();
        for name in names {
            let column = records.column_called(name)?;
            if columns.iter().any(|(other, _)| other.index == column.index) {
                return Err(
                    Error::input(format!("the column `{name}` is named for two signals")).help("give each its own")
                );
            }
            columns.push((column, power_unit.map_or(Ok(1.0), |unit| records.factor_to(unit, column, GRID_UNITS))?));
        }
        let (tick, follows_gap) = ticks(&records)?;
        let mut values = Vec::new();
        for (index, row) in records.rows().enumerate() {
            values.resize(values.len() + usize::from(follows_gap.get(index) == Some(&true)) * names.len(), f64::NAN);
            for &(column, factor) in &columns {
                let value = if is_missing(row.cell(column.index)) {
                    f64::NAN
                } else {
                    factor * records.number(&row, column)?
                };
                if value.abs() > 1e100 {
                    return Err(row
                        .place
                        .error("a value in this row is too large")
                        .help("cut the log before its run-away"));
                }
                values.push(value);
            }
        }
        let is_gap = Vec::from_iter(values.chunks(names.len()).map(|row| row.iter().any(|value| value.is_nan())));
        let gaps = is_gap.windows(2).filter(|pair| !pair[0] && pair[1]).count();
        let mut means = Vec::new();
        for (signal, name) in names.iter().enumerate() {
            let known = || values.iter().skip(signal).step_by(names.len()).filter(|value| !value.is_nan());
            let empty = || records.heading_error(format!("the column `{name}` has no numbers")).help("check the file");
            // A constant signal becomes exactly zero in this way.
            let first = *known().next().ok_or_else(empty)?;
            let mean = first + known().map(|value| value - first).sum::<f64>() / known().count() as f64;
            values.iter_mut().skip(signal).step_by(names.len()).for_each(|value| *value -= mean);
            means.push(mean);
        }
        Ok(Self { name: records.name().into(), values, means, tick, gaps })
    }
}

/// The usual step between the times, and for each row whether some are missing before it.
fn ticks(records: &Records) -> Result<(Option<f64>, Vec<bool>)> {
    let times = times(records, Span::Minutes)?;
    let steps = Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0]));
    let mut sorted = steps.clone();
    sort_by(&mut sorted, f64::total_cmp);
    let Some(&usual) = sorted.get(sorted.len().saturating_sub(1) / 2) else { return Ok((None, Vec::new())) };
    let mut follows_gap = vec![false];
    for (row, &step) in (1..).zip(&steps) {
        let ticks = step / usual;
        if !(ticks > LONG_PAUSE && usual > 0.0 || ticks > 0.5 && (ticks - ticks.round()).abs() <= JITTER) {
            let [step, usual] = [step, usual].map(|seconds| seconds as f32);
            let message = format!(
                "the times are uneven: this row comes {step} s after the one before it, and most come after {usual} s"
            );
            return Err(records.place(row).error(message).help("resample the log at one rate; rows may be missing"));
        }
        follows_gap.push(ticks > 1.5);
    }
    let single = || steps.iter().filter(|&&step| step < 1.5 * usual);
    Ok((Some(single().sum::<f64>() / single().count() as f64), follows_gap))
}
