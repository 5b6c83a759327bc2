//! The function Φ that the paper minimises, and Algorithm 1, which descends on it with exact gradients.

use super::model::Slope;
use super::solve::Problem;
use crate::error::{Error, Result};
use crate::model::{Iteration, PaperSettings, Scaling, Scenario, Stop};
use crate::numeric::Matrix;

pub struct Landscape<'a> {
    pub(super) problem: &'a Problem,
    /// A stable gain.
    pub start: Matrix,
    pub bounds: Vec<Option<f64>>,
    /// Λ for each constraint.
    pub caps: Vec<f64>,
    /// The unit of each free entry of K, and zero for the others.
    pub(super) units: Matrix,
    pub(super) cost_unit: f64,
}

impl<'a> Landscape<'a> {
    pub fn new(problem: &'a Problem, scenario: &Scenario, settings: &PaperSettings) -> Result<Self> {
        let (model, start) = (&problem.model, problem.stable_start()?);
        let (values, Slope { moments, .. }) = model
            .steady(&start)
            .map(|steady| (steady.values.clone(), model.slope(&start, &steady, &[1.0])))
            .ok_or_else(unstable)?;
        if !values[0].is_normal() {
            return Err(
                Error::input("the cost under the start gain is zero").help("give the plant some noise, and weights")
            );
        }
        let mut units = Matrix::repeat(start.nrows(), start.ncols(), 1.0);
        if settings.scaling != Some(Scaling::None) {
            let controls = &start * &moments * start.transpose();
            let least = 1e-24 * moments.amax();
            for subsystem in &scenario.structure.subsystems {
                for &input in &subsystem.inputs {
                    let size = scenario.reference_state().map_or(controls[(input, input)], |own| {
                        moments[(subsystem.states[own], subsystem.states[own])]
                    });
                    let unit = |square: f64| {
                        if square > least { (if size > 0.0 { size } else { 1.0 } / square).sqrt() } else { 0.0 }
                    };
                    units.set_row(input, &moments.diagonal().map(unit).transpose());
                }
            }
        }
        let bounds = problem.own_bounds()?;
        let caps = settings.caps(&values, &bounds);
        let cost_unit = settings.cost_unit(values[0]);
        Ok(Self { problem, units: problem.pattern.restrict(&units), start, bounds, caps, cost_unit })
    }

    pub(super) fn excesses(&self, values: &[f64]) -> Vec<f64> {
        self.bounds.iter().zip(&values[1..]).map(|(bound, value)| bound.map_or(0.0, |bound| value - bound)).collect()
    }

    /// The max-oracle.
    pub(super) fn oracle(&self, values: &[f64]) -> Vec<f64> {
        self.excesses(values)
            .iter()
            .zip(&self.caps)
            .map(|(&excess, &cap)| if excess > 0.0 { cap } else { 0.0 })
            .collect()
    }

    pub(super) fn lagrangian(&self, values: &[f64], multipliers: &[f64]) -> f64 {
        let priced: f64 =
            self.excesses(values).iter().zip(multipliers).map(|(excess, multiplier)| excess * multiplier).sum();
        (values[0] + priced) / self.cost_unit
    }

    /// Φ, the Lagrangian at the max-oracle's multipliers.
    pub(super) fn phi(&self, values: &[f64]) -> f64 {
        self.lagrangian(values, &self.oracle(values))
    }

    /// The quantities at `k`, and the Lagrangian's gradient in these coordinates. `None` if unstable.
    pub(super) fn gradient(&self, k: &Matrix, multipliers: &[f64]) -> Option<(Vec<f64>, Matrix)> {
        let model = &self.problem.model;
        let weights = [&[1.0], multipliers].concat();
        let steady = model.steady(k)?;
        let gradient = model.slope(k, &steady, &weights).gradient.component_mul(&self.units) / self.cost_unit;
        Some((steady.values, gradient))
    }

    /// `k` after a move given in these coordinates.
    pub(super) fn moved(&self, k: &Matrix, change: &Matrix, length: f64) -> Matrix {
        k + change.component_mul(&self.units) * length
    }
}

pub(super) fn unstable() -> Error {
    Error::failed("the gain is unstable, so it has no gradient")
}

/// If the user gives no step size, the step is halved after this many iterations without a new best Φ.
const PATIENCE: usize = 80;
const SMALLEST_STEP: f64 = 1e-5;
const MOST_DOUBLINGS: u32 = 12;

pub struct Descent {
    pub k: Matrix,
    pub history: Vec<Iteration>,
    pub stop: Stop,
}

impl Landscape<'_> {
    /// Algorithm 1 as published: a constant step, until the gradient's norm is at most `epsilon`.
    pub fn descend(&self, step: f64, epsilon: f64, iterations: usize) -> Result<Descent> {
        let (mut k, mut history) = (self.start.clone(), Vec::new());
        let mut values = self.problem.model.values(&k).ok_or_else(unstable)?;
        while history.len() < iterations {
            let multipliers = self.oracle(&values);
            let (_, gradient) = self.gradient(&k, &multipliers).ok_or_else(unstable)?;
            history.push(Iteration { rollouts: 0, values, multipliers, rolled_back: false });
            if gradient.norm() <= epsilon {
                return Ok(Descent { k, history, stop: Stop::Converged });
            }
            let next = self.moved(&k, &gradient, -step);
            let Some(reached) = self.problem.model.values(&next) else {
                return Ok(Descent { k, history, stop: Stop::Diverged });
            };
            (k, values) = (next, reached);
        }
        Ok(Descent { k, history, stop: Stop::Budget })
    }

    /// Algorithm 1 with nothing to tune: the gradient is taken in the Gauss–Newton metric, the
    /// step is halved as the oracle's switching comes to dominate, and Λ is doubled if it is too small.
    pub fn descend_naturally(&mut self, fixed_caps: bool, iterations: usize) -> Result<Descent> {
        let model = &self.problem.model;
        let pattern = &self.problem.pattern;
        let (mut k, mut history) = (self.start.clone(), Vec::new());
        let mut steady = model.steady(&k).ok_or_else(unstable)?;
        let mut best = (steady.values.clone(), k.clone());
        let mut step = 0.25;
        let mut waited = 0;
        let mut doublings = 0;
        while history.len() < iterations {
            let multipliers = self.oracle(&steady.values);
            // The metric is that of λ = Λ, so that it does not switch with the oracle.
            let [slope, metric] =
                [&multipliers, &self.caps].map(|prices| model.slope(&k, &steady, &[&[1.0], &prices[..]].concat()));
            let direction = pattern.preconditioner(&metric)(&slope.gradient);
            history.push(Iteration { rollouts: 0, values: steady.values.clone(), multipliers, rolled_back: false });
            let ceiling = 1.05 * self.phi(&steady.values);
            let accepted = (0..40).find_map(|halvings| {
                let next = &k - &direction * (step * 0.5f64.powi(halvings));
                model.steady(&next).filter(|steady| self.phi(&steady.values) < ceiling).map(|steady| (next, steady))
            });
            (k, steady) = accepted.unwrap_or((k, steady));
            waited += 1;
            if self.phi(&steady.values) < self.phi(&best.0) * (1.0 - 1e-9) {
                (best, waited) = ((steady.values.clone(), k.clone()), 0);
            }
            if waited < PATIENCE {
                continue;
            }
            let recent = &history[history.len() - PATIENCE..];
            let stuck: Vec<usize> = (0..self.caps.len())
                .filter(|&i| recent.iter().all(|iteration| iteration.multipliers[i] > 0.0))
                .collect();
            waited = 0;
            if !stuck.is_empty() && !fixed_caps && doublings < MOST_DOUBLINGS {
                stuck.iter().for_each(|&i| self.caps[i] *= 2.0);
                (step, doublings) = (f64::max(step, 0.05), doublings + 1);
            } else if step > SMALLEST_STEP {
                step /= 2.0;
            } else {
                let stop = if stuck.is_empty() || fixed_caps { Stop::Converged } else { Stop::BoundOutOfReach };
                return Ok(Descent { k: best.1, history, stop });
            }
        }
        Ok(Descent { k: best.1, history, stop: Stop::Budget })
    }
}
