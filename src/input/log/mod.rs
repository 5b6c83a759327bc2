//! A log of measurements and commands, from a logger's file to a row for each tick.

mod agent_logs;
mod layout;
mod resampling;
mod samples;
mod screening;
mod table;
mod ticks;

use std::path::{Path, PathBuf};

pub use agent_logs::{AGENT_LOG_COLUMNS, AGENT_LOG_HEADING};
use agent_logs::{agent_logs_at, joined};
pub use layout::LogLayout;
use samples::{Samples, listed};
use table::LogTable;

use super::tables::recording;
use super::tables::sheet::Sheet;
use crate::error::Result;

/// What an output folder calls its log.
const IN_A_FOLDER: [&str; 2] = ["log.csv", "trajectory.csv"];

pub struct Log {
    pub name: String,
    /// The wanted signals for one tick after another, each about its mean. A gap has NaN.
    pub values: Vec<f64>,
    pub means: Vec<f64>,
    /// The time between two rows in seconds, if the log has times.
    pub tick: Option<f64>,
    pub gaps: usize,
    /// A clause for each thing that was resampled, held, dropped or worked out.
    pub changes: Vec<String>,
    /// A clause for each measurement whose rows are not all true samples, so that a model of them would mislead.
    pub flaws: Vec<String>,
}

impl Log {
    /// Each path is a record of its own. But a folder of real agents' logs is one record, and so are all such logs that
    /// are named one by one.
    pub fn read_all(paths: &[PathBuf], layout: &LogLayout) -> Result<Vec<Self>> {
        let (mut logs, mut named) = (Vec::new(), Vec::new());
        let of_agents = |paths: &[PathBuf]| Self::of_sheets(vec![joined(paths)?], layout);
        for path in paths {
            match agent_logs_at(path) {
                found if found.is_empty() => logs.push(Self::read(path, layout)?),
                found if path.is_dir() => logs.push(of_agents(&found)?),
                found => named.extend(found),
            }
        }
        logs.extend((!named.is_empty()).then(|| of_agents(&named)).transpose()?);
        Ok(logs)
    }

    fn read(path: &Path, layout: &LogLayout) -> Result<Self> {
        let inside = IN_A_FOLDER.iter().map(|name| path.join(name)).find(|path| path.is_file());
        Self::of_sheets(recording::sheets(inside.as_deref().unwrap_or(path))?, layout)
    }

    pub fn of_sheets(sheets: Vec<Sheet>, layout: &LogLayout) -> Result<Self> {
        let LogTable { records, mut signals, has_times, mut changes } = LogTable::read(sheets, layout)?;
        for samples in &mut signals {
            layout.convert(samples, &records)?;
        }
        changes.extend(screening::drop_dropouts(&mut signals, &records));
        let flaws = screening::find_filled_rows(&mut signals, has_times, layout.dt.is_none(), &mut changes);
        let (tick, rows) = resampling::on_one_clock(&signals, layout.dt.filter(|_| has_times), &mut changes);

        let width = layout.names.len();
        let mut values = vec![f64::NAN; rows.len() / signals.len() * width];
        for (row, read) in values.chunks_mut(width).zip(rows.chunks(signals.len())) {
            signals.iter().zip(read).for_each(|(samples, &value)| row[samples.signal] = value);
        }
        let mut means = vec![0.0; width];
        for Samples { signal, name, .. } in &signals {
            let empty = || records.heading_error(format!("the column `{name}` has no numbers")).help("check the file");
            means[*signal] = values.get_mut(*signal..).and_then(|own| take_mean(own, width)).ok_or_else(empty)?;
        }
        let tick = has_times.then_some(tick);
        let lacking = Vec::from_iter((0..width).filter(|&signal| signals.iter().all(|own| own.signal != signal)));
        for &signal in &lacking {
            layout.integrate_ace(signal, tick, &mut values);
            take_mean(&mut values[signal..], width);
        }
        changes.extend(
            listed(lacking.iter().map(|&signal| &*layout.names[signal]))
                .map(|names| format!("∫ACE is worked out from the frequency and the tie flow for {names}")),
        );

        let is_gap = Vec::from_iter(values.chunks(width).map(|row| row.iter().any(|value| value.is_nan())));
        let gaps = is_gap.windows(2).filter(|pair| !pair[0] && pair[1]).count();
        Ok(Self { name: records.name().into(), values, means, tick, gaps, changes, flaws })
    }
}

/// Subtracts the mean of every `width`-th value from those values, and returns it. Returns `None` if all are NaN.
fn take_mean(values: &mut [f64], width: usize) -> Option<f64> {
    let known = || values.iter().step_by(width).filter(|value| !value.is_nan());
    // A constant signal becomes exactly zero in this way.
    let first = *known().next()?;
    let mean = first + known().map(|value| value - first).sum::<f64>() / known().count() as f64;
    values.iter_mut().step_by(width).for_each(|value| *value -= mean);
    Some(mean)
}
