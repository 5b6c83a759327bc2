//! Fits a model to records whose measurements may have responded to the commands in their own row.
//!
//! An agent measures before it commands. So such measurements are moved one row on, and the model has no feedthrough.

use super::causality::{Causality, Excitation, SameRow};
use super::choice::{Identification, identify};
use crate::error::Result;

/// Feedthrough that only seems likely is accepted if it lowers the error of the longer prediction to this share.
const WORTHWHILE_ERROR: f64 = 0.9;

pub struct CheckedFit {
    pub identification: Identification,
    /// How far each command is more than feedback.
    pub excitation: Vec<Excitation>,
    /// Whether the measurements were moved one row on.
    pub has_feedthrough: bool,
    pub same_row: SameRow,
}

impl CheckedFit {
    /// Unless the caller knows whether the records have `feedthrough`, they decide that themselves.
    pub fn of(records: &[&[f64]], outputs: usize, inputs: usize, feedthrough: Option<bool>) -> Result<Self> {
        let delayed = || {
            let moved = Vec::from_iter(records.iter().map(|record| with_delayed_measurements(record, outputs, inputs)));
            let fit = Self::as_given(&Vec::from_iter(moved.iter().map(Vec::as_slice)), outputs, inputs)?;
            Ok(Self { has_feedthrough: true, ..fit })
        };
        if feedthrough == Some(true) {
            return delayed();
        }
        let as_logged = Self::as_given(records, outputs, inputs)?;
        let error = |fit: &Self| fit.identification.validation.mean_errors()[1];
        match as_logged.same_row {
            _ if feedthrough == Some(false) => Ok(as_logged),
            SameRow::Unrelated | SameRow::Feedback => Ok(as_logged),
            SameRow::Feedthrough => delayed(),
            SameRow::LikelyFeedthrough => {
                Ok(delayed().ok().filter(|fit| error(fit) < WORTHWHILE_ERROR * error(&as_logged)).unwrap_or(as_logged))
            }
        }
    }

    fn as_given(records: &[&[f64]], outputs: usize, inputs: usize) -> Result<Self> {
        let identification = identify(records, outputs, inputs)?;
        let unknown = || Causality { excitation: vec![Excitation::Doubtful; inputs], same_row: SameRow::Unrelated };
        let Causality { excitation, same_row } = Causality::of(records, &identification.model).unwrap_or_else(unknown);
        Ok(Self { identification, excitation, has_feedthrough: false, same_row })
    }
}

/// The first row of the result has no measurements.
pub fn with_delayed_measurements(record: &[f64], outputs: usize, inputs: usize) -> Vec<f64> {
    let (mut moved, mut earlier) = (record.to_vec(), vec![f64::NAN; outputs]);
    moved.chunks_mut(outputs + inputs).for_each(|row| row[..outputs].swap_with_slice(&mut earlier));
    moved
}
