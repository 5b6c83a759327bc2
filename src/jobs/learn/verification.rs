//! Checks that a learned gain is stable and within its bounds.

use crate::analysis::{Condition, Omissions, Problem};
use crate::coordinator::SteadyMeasurement;
use crate::error::Result;
use crate::model::{Fault, Scenario, Stability, StructuredGain, exceeds};
use crate::numeric::Estimate;
use crate::output::summary::Evidence;

/// The share of a bound by which a learned gain may exceed that bound.
pub const ALLOWANCE: f64 = 0.01;

/// In a steady state, the cost's standard error and its rise between the halves of a rollout stay below this share.
const STEADY_TOLERANCE: f64 = 0.05;

pub struct Verification {
    pub evidence: Evidence,
    /// What the linear loop has left out, if the evidence is exact.
    pub omissions: Omissions,
    pub stability: Stability,
    pub spectral_radius: Option<f64>,
    /// The cost, then each constrained quantity. `None` if the gain is unstable.
    pub values: Option<Vec<f64>>,
    pub bounds: Vec<Option<f64>>,
}

impl Verification {
    /// The exact check. `None` if the network is too large or has limits, if a fault begins within a rollout, or if
    /// no formula applies for another reason.
    pub fn if_exact(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Option<Self> {
        let is_constant = faults.iter().all(|fault| fault.window.start == 0);
        Self::exactly(scenario, &is_constant.then(|| Condition::if_complete(scenario, faults))??, gain).ok()
    }

    pub fn exactly(scenario: &Scenario, condition: &Condition, gain: &StructuredGain) -> Result<Self> {
        let exact = condition.with_gain(scenario, gain)?.exact()?;
        Ok(Self {
            evidence: Evidence::Exact,
            stability: exact.stability(),
            omissions: exact.omissions,
            spectral_radius: Some(exact.spectral_radius),
            values: exact.values,
            bounds: Problem::bounds_of(scenario)?,
        })
    }

    /// A check that does not rest on the true model.
    pub fn inexact(
        evidence: Evidence,
        stability: Stability,
        values: Option<Vec<f64>>,
        bounds: Vec<Option<f64>>,
    ) -> Self {
        Self { evidence, omissions: Omissions::default(), stability, spectral_radius: None, values, bounds }
    }

    pub fn is_exact(&self) -> bool {
        self.evidence == Evidence::Exact
    }

    /// How the gain was checked, for a sentence.
    pub fn description(&self) -> &'static str {
        match self.evidence {
            Evidence::Exact => "checked exactly",
            Evidence::Rollouts => "checked by long rollouts",
            Evidence::FittedModel => "by the fitted model",
        }
    }

    /// A runaway spreads the rollouts' costs far wider than noise does, and a drift makes them rise with time.
    pub fn by_rollouts(measured: &SteadyMeasurement, bounds: Vec<Option<f64>>) -> Self {
        let (cost, rise) = (&measured.values[0], &measured.rise);
        let surely_rises_by = |share: f64| rise.mean() - 3.0 * rise.error() > share * cost.mean();
        // The second half costs twice the first, or more.
        let stability = if !cost.error().is_finite() || rise.mean() > cost.mean() * 2.0 / 3.0 {
            Stability::Unstable
        } else if rise.mean() < -1.9 * cost.mean() {
            // Almost all the cost is in the first half, so the plant comes to rest.
            Stability::Stable
        } else if cost.error() > STEADY_TOLERANCE * cost.mean() || surely_rises_by(STEADY_TOLERANCE) {
            Stability::Unknown
        } else {
            Stability::Stable
        };
        let values = (stability != Stability::Unstable).then(|| measured.values.iter().map(Estimate::mean).collect());
        Self::inexact(Evidence::Rollouts, stability, values, bounds)
    }

    /// Puts in the figures of a task that is not the steady state, and keeps the verdict on stability.
    pub fn with_figures(self, measured: &[Estimate], bounds: Vec<Option<f64>>) -> Self {
        Self {
            evidence: Evidence::Rollouts,
            values: self.values.map(|_| measured.iter().map(Estimate::mean).collect()),
            bounds,
            ..self
        }
    }

    /// Whether the gain is stable and within its bounds, if that is known.
    pub fn feasible(&self) -> Option<bool> {
        let is_over = self.values.as_ref().is_some_and(|values| exceeds_bounds(values, &self.bounds));
        if is_over { Some(false) } else { self.stability.into() }
    }
}

/// Whether a quantity is over its bound by more than [`ALLOWANCE`]. `values` are the cost, then each quantity.
pub fn exceeds_bounds(values: &[f64], bounds: &[Option<f64>]) -> bool {
    values[1..].iter().zip(bounds).any(|(&value, bound)| bound.is_some_and(|bound| exceeds(value, bound, ALLOWANCE)))
}
