//! The Lagrangian over the free entries of K, in the coordinates in which the paper's algorithms step.

use super::model::Slope;
use super::solve::Problem;
use crate::error::{Error, Result};
use crate::model::{PaperSettings, Scaling, Scenario};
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

    /// Each constraint's excess over its bound.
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
