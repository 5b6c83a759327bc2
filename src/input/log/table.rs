//! Takes each signal's samples out of a table that has a column for each signal, or a row for each sample.

use std::collections::{BTreeSet, HashMap};

use super::layout::LogLayout;
use super::samples::{Sample, Samples, listed};
use crate::error::{Error, Result};
use crate::input::tables::headings::{Heading, folded};
use crate::input::tables::records::{Column, Records};
use crate::input::tables::sheet::{Row, Sheet, is_missing};
use crate::input::tables::times::{Span, times, times_in_any_order};
use crate::numeric::sort_by;

/// The headings of a column that tells whether the values are good. They may follow a signal's name.
const QUALITY: [&str; 7] = ["quality", "status", "qual", "valid", "flag", "stat", "status_code"];
const GOOD_WORDS: [&str; 5] = ["good", "ok", "valid", "normal", "192"];
const BAD_WORDS: [&str; 9] =
    ["bad", "uncertain", "questionable", "invalid", "suspect", "error", "fail", "stale", "comm"];
/// Loggers disagree on whether 0 or 1 is good. So a code counts as good if this share of the rows has it.
const USUAL_SHARE: f64 = 0.7;

pub struct LogTable {
    pub records: Records,
    /// A signal that can be worked out may be missing here.
    pub signals: Vec<Samples>,
    pub has_times: bool,
    pub changes: Vec<String>,
}

/// A column of quality, and the code that most of its rows have.
struct Quality {
    column: usize,
    usual: Option<String>,
}

impl Quality {
    fn of(records: &Records, column: usize) -> Self {
        let mut counts = HashMap::<String, usize>::new();
        records.rows().for_each(|row| *counts.entry(row.cell(column).to_lowercase()).or_default() += 1);
        let least = USUAL_SHARE * counts.values().sum::<usize>() as f64;
        Self { column, usual: counts.into_iter().find(|(_, count)| *count as f64 >= least).map(|(code, _)| code) }
    }

    fn is_bad(&self, row: &Row) -> bool {
        let code = row.cell(self.column).to_lowercase();
        let begins = |words: &[&str]| words.iter().any(|word| code.starts_with(word));
        let is_unusual = !code.is_empty() && self.usual.as_ref().is_some_and(|usual| *usual != code);
        begins(&BAD_WORDS) || is_unusual && !begins(&GOOD_WORDS)
    }
}

/// What was dropped while the cells were read.
#[derive(Default)]
struct Dropped {
    of_bad_quality: usize,
    words: BTreeSet<String>,
}

impl Dropped {
    /// An empty cell is no sample. A word such as `I/O Timeout` is a bad one.
    fn read(&mut self, records: &Records, row: &Row, column: Column, is_bad: bool) -> Result<Option<f64>> {
        let cell = row.cell(column.index);
        if is_missing(cell) {
            return Ok(None);
        } else if is_bad {
            self.of_bad_quality += 1;
            return Ok(Some(f64::NAN));
        } else if is_word(cell) {
            self.words.insert(cell.chars().take(40).collect());
            return Ok(Some(f64::NAN));
        }
        match records.number(row, column)? {
            value if value.abs() > 1e100 => {
                Err(row.place.error("a value in this row is too large").help("cut the log before its run-away"))
            }
            value => Ok(Some(value)),
        }
    }

    fn changes(&self) -> Vec<String> {
        let count = self.of_bad_quality;
        let bad = (count > 0).then(|| format!("values of bad quality are dropped ({count} in all)"));
        let words =
            listed(self.words.iter().map(String::as_str)).map(|words| format!("cells that say {words} are dropped"));
        bad.into_iter().chain(words).collect()
    }
}

/// A cell such as `50.1 Hz` is a mistyped number, and no word. Spreadsheets and historians begin their errors with `#` or `[`.
fn is_word(cell: &str) -> bool {
    cell.starts_with(['#', '[']) || !cell.contains(char::is_numeric)
}

impl LogTable {
    pub fn read(sheets: Vec<Sheet>, layout: &LogLayout) -> Result<Self> {
        let first = folded(&layout.names[0]);
        let records = Records::best_of(sheets, &[&["time", &first], &["time", "tag", "value"], &[&first], &["time"]])?;
        let mut dropped = Dropped::default();
        let long =
            records.column(&["tag"]).zip(records.column(&["value"])).filter(|_| records.column(&[&first]).is_none());
        let signals = match long {
            Some((tag, value)) => by_rows(&records, [tag, value], layout, &mut dropped)?,
            None => by_columns(&records, layout, &mut dropped)?,
        };
        if let Some(Samples { name, .. }) =
            signals.iter().find(|own| own.all.iter().all(|sample| sample.value.is_nan()))
        {
            return Err(records.heading_error(format!("the column `{name}` has no numbers")).help("check the file"));
        }
        Ok(Self { has_times: records.column(&["time"]).is_some(), records, signals, changes: dropped.changes() })
    }
}

fn no_samples(layout: &LogLayout, signal: usize, unit: &str) -> Samples {
    let name = layout.names[signal].clone();
    Samples { name, signal, is_command: signal >= layout.outputs, unit: unit.into(), all: Vec::new() }
}

fn named_twice(name: &str) -> Error {
    Error::input(format!("the column `{name}` is named for two signals")).help("give each its own")
}

fn by_columns(records: &Records, layout: &LogLayout, dropped: &mut Dropped) -> Result<Vec<Samples>> {
    let (mut signals, mut columns) = (Vec::new(), Vec::<Column>::new());
    for (signal, name) in layout.names.iter().enumerate() {
        let column = match records.column_called(name) {
            Err(_) if layout.can_work_out(signal) => continue,
            found => found?,
        };
        if columns.iter().any(|other| other.index == column.index) {
            return Err(named_twice(name));
        }
        signals.push(no_samples(layout, signal, column.unit));
        columns.push(column);
    }
    let quality = |names: &[&str]| {
        let column = records.column(names).filter(|found| columns.iter().all(|used| used.index != found.index))?;
        Some(Quality::of(records, column.index))
    };
    let own_quality = |samples: &Samples| {
        let name = Heading::new(&samples.name).name().to_string();
        let names = Vec::from_iter(
            QUALITY.iter().chain(&["q"]).flat_map(|word| ['_', '.', ':'].map(|mark| format!("{name}{mark}{word}"))),
        );
        quality(&Vec::from_iter(names.iter().map(String::as_str)))
    };
    let (of_rows, of_signals) = (quality(&QUALITY), Vec::from_iter(signals.iter().map(own_quality)));
    let times = times(records, Span::Minutes)?;
    for (index, row) in records.rows().enumerate() {
        let (time, offset) = (times.get(index).copied().unwrap_or(index as f64), row.place.offset.unwrap_or(0));
        let is_bad = |quality: &Option<Quality>| quality.as_ref().is_some_and(|quality| quality.is_bad(&row));
        let is_bad_row = is_bad(&of_rows);
        for ((samples, &column), quality) in signals.iter_mut().zip(&columns).zip(&of_signals) {
            let value = dropped.read(records, &row, column, is_bad_row || is_bad(quality))?;
            samples.all.extend(value.map(|value| Sample { time, value, offset }));
        }
    }
    Ok(signals)
}

/// Historians export one tag after another, so the rows need not be in the order of time.
fn by_rows(
    records: &Records,
    [tag, value]: [Column; 2],
    layout: &LogLayout,
    dropped: &mut Dropped,
) -> Result<Vec<Samples>> {
    let mut signals = Vec::from_iter((0..layout.names.len()).map(|signal| no_samples(layout, signal, value.unit)));
    let wanted = Vec::from_iter(layout.names.iter().map(|name| folded(name)));
    if let Some(twice) = (0..wanted.len()).find(|&signal| wanted[..signal].contains(&wanted[signal])) {
        return Err(named_twice(&layout.names[twice]));
    }
    let (quality, unit) =
        (records.column(&QUALITY).map(|column| Quality::of(records, column.index)), records.column(&["unit", "units"]));
    let mut tags = HashMap::<String, Option<usize>>::new();
    for (row, time) in records.rows().zip(times_in_any_order(records, Span::Minutes)?) {
        let name = row.cell(tag.index);
        if !tags.contains_key(name) {
            let readings = Heading::new(name).readings;
            let found =
                readings.iter().find_map(|(name, unit)| Some((wanted.iter().position(|own| own == name)?, unit)));
            if let Some((signal, in_tag)) = found {
                if tags.values().any(|other| *other == Some(signal)) {
                    let message = format!("several tags could be `{}`", layout.names[signal]);
                    return Err(row.place.error(message).help("rename one"));
                }
                let in_row = unit.map(|unit| row.cell(unit.index).to_lowercase()).unwrap_or_default();
                [in_row, in_tag.clone()]
                    .into_iter()
                    .filter(|unit| !is_missing(unit))
                    .for_each(|unit| signals[signal].unit = unit);
            }
            tags.insert(name.into(), found.map(|(signal, _)| signal));
        }
        let Some(signal) = tags[name] else { continue };
        let value = dropped.read(records, &row, value, quality.as_ref().is_some_and(|quality| quality.is_bad(&row)))?;
        signals[signal].all.push(Sample {
            time,
            value: value.unwrap_or(f64::NAN),
            offset: row.place.offset.unwrap_or(0),
        });
    }
    signals.retain(|samples| !samples.all.is_empty() || !layout.can_work_out(samples.signal));
    if let Some(Samples { name, .. }) = signals.iter().find(|samples| samples.all.is_empty()) {
        let known = BTreeSet::from_iter(tags.keys().map(String::as_str));
        return Err(records.heading_error(format!("no row has the tag `{name}`")).choices(name, known));
    }
    signals.iter_mut().for_each(|samples| sort_by(&mut samples.all, |a, b| a.time.total_cmp(&b.time)));
    Ok(signals)
}
