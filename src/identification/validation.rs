//! How well a model predicts records that it was not fitted to.

use super::model::FittedModel;
use crate::numeric::{Matrix, Vector};

/// The longer prediction looks this many ticks ahead.
pub const TICKS_AHEAD: usize = 20;
/// After a gap, the estimate of the hidden states gets this many ticks to settle, if the records are long enough.
const SETTLING_TICKS: usize = 50;
/// This many ticks are kept for a plot.
const EXCERPT_TICKS: usize = 10 * TICKS_AHEAD;

/// Each error is a root mean square, as a share of the measurement's standard deviation. An unknown error is NaN.
pub struct Validation {
    /// For each measurement, the errors one tick ahead, [`TICKS_AHEAD`] ticks ahead, and of a simulation from the commands alone.
    pub errors: Vec<[f64; 3]>,
    pub samples: usize,
    /// For each of the first ticks, y and its prediction from the last multiple of [`TICKS_AHEAD`].
    pub excerpt: Vec<[Vector; 2]>,
}

impl Validation {
    /// Each record has [y; u] for one tick after another, and comes with the first tick whose error counts.
    pub fn of(model: &FittedModel, records: &[(&[f64], usize)]) -> Self {
        let (outputs, a) = (model.outputs, model.a());
        // The columns of `squares` are the three kinds of error, and the measurements about their means.
        let (mut squares, mut counts, mut excerpt) = (Matrix::zeros(outputs, 4), [0.0; 4], Vec::new());
        let mut add = |kind: usize, values: &[f64]| {
            squares.column_mut(kind).iter_mut().zip(values).for_each(|(sum, value)| *sum += value * value);
            counts[kind] += 1.0;
        };
        for &(record, first) in records {
            let ticks = &one_step_errors(model, record)[first..];
            let known = || ticks.iter().flatten();
            // A record's own offsets would shift every prediction alike, so the mean error is taken out.
            let [level, offset] = [0, 1].map(|part| {
                known().fold(Vector::zeros(outputs), |sum, tick| sum + &tick[part]) / known().count() as f64
            });
            let mut is_first = true;
            for stretch in ticks.split(Option::is_none) {
                let (mut ahead, mut simulated) = (Vector::zeros(model.states()), Vector::zeros(model.states()));
                for (age, [measured, error]) in (1..).zip(stretch.iter().flatten()) {
                    let error = error - &offset;
                    let correction = &model.observer * &error;
                    (ahead, simulated) = (&a * ahead + &correction, &a * simulated + correction);
                    add(0, error.as_slice());
                    add(2, simulated.as_slice());
                    add(3, (measured - &level).as_slice());
                    if is_first && excerpt.len() < EXCERPT_TICKS {
                        excerpt.push([measured.clone(), measured - ahead.rows(0, outputs)]);
                    }
                    if age % TICKS_AHEAD == 0 {
                        add(1, ahead.as_slice());
                        ahead.fill(0.0);
                    }
                }
                is_first &= stretch.is_empty();
            }
        }
        let share = |output: usize, kind: usize| {
            (squares[(output, kind)] / counts[kind] / (squares[(output, 3)] / counts[3])).sqrt()
        };
        let errors = (0..outputs).map(|output| [0, 1, 2].map(|kind| share(output, kind))).collect();
        Self { errors, samples: counts[0] as usize, excerpt }
    }

    /// The mean of each kind of error, over the measurements for which it is known.
    pub fn mean_errors(&self) -> [f64; 3] {
        let known = || self.errors.iter().filter(|errors| errors[0].is_finite());
        [0, 1, 2].map(|kind| known().map(|errors| errors[kind]).sum::<f64>() / known().count() as f64)
    }

    /// The geometric mean of the prediction errors, by which models are compared. Errors below 0.1 % count alike.
    pub fn score(&self) -> f64 {
        let errors = Vec::from_iter(self.errors.iter().flat_map(|errors| &errors[..2]).filter(|error| !error.is_nan()));
        (errors.iter().map(|error| error.hypot(1e-3).ln()).sum::<f64>() / errors.len() as f64).exp()
    }
}

/// For each tick, y and the error of its prediction. A tick has `None` in a gap, and while the hidden states settle.
fn one_step_errors(model: &FittedModel, record: &[f64]) -> Vec<Option<[Vector; 2]>> {
    let (outputs, states) = (model.outputs, model.states());
    let ticks = Vec::from_iter(record.chunks(outputs + model.inputs()));
    let is_gap = |tick: &&[f64]| tick.iter().any(|value| value.is_nan());
    let settling = SETTLING_TICKS.min(ticks.split(is_gap).map(<[_]>::len).max().unwrap_or(0) / 4).max(1);
    let (mut present, mut age) = (Vector::zeros(model.dynamics.ncols()), 0);
    let step = |tick: &&[f64]| {
        if is_gap(tick) {
            age = 0;
            return None;
        }
        let (measured, mut state) = (Vector::from_column_slice(&tick[..outputs]), &model.dynamics * &present);
        let error = &measured - state.rows(0, outputs);
        // Nothing has predicted the first tick of a stretch. The hidden states are uncorrelated with y, so zero is the best guess.
        state = if age == 0 { state * 0.0 } else { state + &model.observer * &error };
        present.rows_mut(0, states).copy_from(&state);
        present.as_mut_slice()[..outputs].copy_from_slice(&tick[..outputs]);
        present.as_mut_slice()[states..].copy_from_slice(&tick[outputs..]);
        age += 1;
        (age > settling).then_some([measured, error])
    };
    ticks.iter().map(step).collect()
}
