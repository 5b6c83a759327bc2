//! Estimates the moments of the noise, which the risk needs, from the errors of one-step predictions.
//!
//! The predictor is the least-squares fit of y(t+1) to the last few y and u. Nothing but its errors is used.

use std::sync::{Arc, Mutex};

use super::fmu_trials::warn_of_shared_state;
use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::model::{MomentSource, Scenario, Tick};
use crate::numeric::{Estimate, Matrix, Vector};
use crate::output::progress::Stage;
use crate::protocol::Plan;
use crate::runtime::{Engine, Runtime, Trace};

/// `ROLLOUTS` rollouts of `TICKS` ticks estimate a variance to 0.8 %.
const ROLLOUTS: u64 = 8;
const TICKS: Tick = 4096;
/// Every job has the same seed, so that their risks can be compared.
const SEED: u64 = 0;
const FIRST_STREAM: u64 = 1 << 60;
/// The most ticks that the predictor looks back. It uses fewer, down to one, to stay within `USUAL_REGRESSORS`.
const MOST_LAGS: usize = 8;
const USUAL_REGRESSORS: usize = 200;
const MOST_REGRESSORS: usize = 600;
/// Under feedback, u is a linear combination of y. This relative ridge term keeps the fit well posed all the same.
const RIDGE: f64 = 1e-11;
/// The third moment counts as zero unless one of its entries is more than this many standard errors from zero.
const SIGNIFICANT_Z_SCORE: f64 = 4.0;

/// Refuses a network that cannot be simulated, tries any FMU, and estimates the moments if its risk needs that.
pub fn ready_to_simulate(file: NetworkFile) -> Result<NetworkFile> {
    let scenario = &file.scenario;
    scenario.require_physics()?;
    warn_of_shared_state(scenario);
    // Moments that were estimated earlier are estimated again, since the settings may have changed.
    if scenario.outside().and_then(|outside| outside.moments).is_none_or(|source| source == MomentSource::Given) {
        return Ok(file);
    }
    let unknown = |why: &str| {
        Error::input(format!("the risk needs the moments of the noise, which cannot be estimated: {why}"))
            .help("give the plant a `noise_covariance`, or leave the `risk` out")
    };
    if scenario.signals.outputs + scenario.signals.inputs > MOST_REGRESSORS {
        return Err(unknown(&format!("the plant has more than {MOST_REGRESSORS} outputs and inputs")));
    }
    let errors = prediction_errors(&record(scenario)?, scenario.signals.outputs);
    let errors = errors.ok_or_else(|| unknown("the plant runs away under the network's start gain"))?;
    let covariance = &errors * errors.transpose() / errors.ncols() as f64;
    file.with_estimates(covariance, &third_moment(&errors, scenario))
}

/// Records the leading signals of each tick. The first field is their number.
struct SignalLog(usize, Vec<f64>);

impl Trace for SignalLog {
    fn tick(&mut self, signals: &[f64]) {
        self.1.extend(&signals[..self.0]);
    }
}

/// Returns a matrix for each rollout under the start gain, with a column [y; u] for each tick.
fn record(scenario: &Scenario) -> Result<Vec<Matrix>> {
    let stage = Stage::new("Estimating the noise", Some(ROLLOUTS), "rollouts");
    stage.expect(ROLLOUTS * u64::from(TICKS), "");
    let width = scenario.signals.outputs + scenario.signals.inputs;
    let mut runtime = Runtime::launch(scenario, &scenario.start_gain(), &[], &Engine::new(SEED, 1))?;
    let rollout = |number: u64| {
        let log = Arc::new(Mutex::new(SignalLog(width, Vec::new())));
        runtime.observe(Plan::new(1, FIRST_STREAM + number, vec![0, TICKS]), Some(log.clone()))?;
        stage.advance(1);
        let log = log.lock().map_err(|_| Error::failed("the record of a rollout was lost"))?;
        Ok(Matrix::from_column_slice(width, TICKS as usize, &log.1))
    };
    (0..ROLLOUTS).map(rollout).collect()
}

/// Returns a column of errors for each tick, or `None` if a rollout has run away.
fn prediction_errors(records: &[Matrix], outputs: usize) -> Option<Matrix> {
    let (width, ticks) = records[0].shape();
    let size = |record: &Matrix, first: usize| record.columns(first, ticks / 4).norm();
    // Under a tenfold growth, the last ticks would hide the noise of all others.
    if !records.iter().all(|record| size(record, ticks - ticks / 4) <= 10.0 * size(record, ticks / 4)) {
        return None;
    }
    let lags = (USUAL_REGRESSORS / width).clamp(1, MOST_LAGS);
    let mean = records.iter().map(Matrix::column_mean).fold(Vector::zeros(width), |sum, mean| sum + mean)
        / records.len() as f64;
    let samples = |record: &Matrix| {
        let past = |row: usize, tick: usize| match row.checked_sub(1) {
            None => 1.0,
            Some(row) => record[(row % width, tick + row / width)] - mean[row % width],
        };
        let next = |row: usize, tick: usize| record[(row, tick + lags)] - mean[row];
        (Matrix::from_fn(1 + lags * width, ticks - lags, past), Matrix::from_fn(outputs, ticks - lags, next))
    };
    let samples = Vec::from_iter(records.iter().map(samples));
    let mut squares = samples.iter().map(|(past, _)| past * past.transpose()).reduce(|sum, more| sum + more)?;
    let products = samples.iter().map(|(past, next)| past * next.transpose()).reduce(|sum, more| sum + more)?;
    squares.set_diagonal(&squares.diagonal().map(|square| if square > 0.0 { square * (1.0 + RIDGE) } else { 1.0 }));
    let predictor = squares.cholesky()?.solve(&products).transpose();
    let errors = Vec::from_iter(samples.iter().flat_map(|(past, next)| Vec::from((next - &predictor * past).data)));
    errors.iter().all(|error| error.is_finite()).then(|| Matrix::from_vec(outputs, errors.len() / outputs, errors))
}

/// M₃, the mean of e × e'Qe.
fn third_moment(errors: &Matrix, scenario: &Scenario) -> Vec<f64> {
    let weighed = scenario.cost.state_root(errors.nrows()).to_dense() * errors;
    let costs = Vec::from_iter(weighed.column_iter().map(|column| column.norm_squared()));
    let of_output =
        |output: usize| Estimate::from_iter(errors.row(output).iter().zip(&costs).map(|(error, cost)| error * cost));
    let moments = Vec::from_iter((0..errors.nrows()).map(of_output));
    let is_skewed = moments.iter().any(|moment| moment.mean().abs() > SIGNIFICANT_Z_SCORE * moment.error());
    moments.iter().map(|moment| if is_skewed { moment.mean() } else { 0.0 }).collect()
}
