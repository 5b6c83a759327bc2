//! The judgement of a learned gain.

use crate::analysis::{Exact, Loop, Model, Problem};
use crate::error::Result;
use crate::model::{Phase, Scenario, Stability, StructuredGain, exceeds};
use crate::numeric::Estimate;

/// A learned gain may exceed a bound by this share of it.
pub const ALLOWANCE: f64 = 0.01;
/// Up to this many states the check is exact, and takes about a second at most.
const EXACT_STATES: usize = 400;

pub struct Verification {
    /// Whether the figures come from the model, or from long rollouts.
    pub exact: bool,
    pub spectral_radius: Option<f64>,
    /// The cost, then each constrained quantity. `None` if the gain is not stable.
    pub values: Option<Vec<f64>>,
    pub bounds: Vec<Option<f64>>,
}

impl Verification {
    /// Under the faults that learning meets. `None` if the network is too large, has limits, or no formula applies.
    pub fn if_exact(scenario: &Scenario, gain: &StructuredGain, start: &StructuredGain) -> Option<Self> {
        (scenario.plant.states() <= EXACT_STATES && scenario.plant.limits.is_empty())
            .then(|| Self::exactly(scenario, gain, start).ok())
            .flatten()
    }

    pub fn exactly(scenario: &Scenario, gain: &StructuredGain, start: &StructuredGain) -> Result<Self> {
        let closed = Loop::new(scenario, gain, &scenario.faults_during(Phase::Learning))?;
        let model = Model::new(scenario)?;
        Ok(Self::of(
            closed.exact(&model)?,
            Problem::bounds(&model, &start.to_dense(&scenario.structure), &scenario.limits())?,
        ))
    }

    pub fn of(exact: Exact, bounds: Vec<Option<f64>>) -> Self {
        Self { exact: true, spectral_radius: Some(exact.spectral_radius), values: exact.values, bounds }
    }

    /// A runaway spreads the rollouts' costs far wider than noise does.
    pub fn by_rollouts(measured: &[Estimate], bounds: Vec<Option<f64>>) -> Self {
        let stable = measured[0].error() < 0.05 * measured[0].mean();
        Self {
            exact: false,
            spectral_radius: None,
            values: stable.then(|| measured.iter().map(Estimate::mean).collect()),
            bounds,
        }
    }

    pub fn stability(&self) -> Stability {
        Stability::decided(self.values.is_some())
    }

    pub fn passed(&self) -> bool {
        let kept = |(value, bound): (&f64, &Option<f64>)| bound.is_none_or(|bound| !exceeds(*value, bound, ALLOWANCE));
        self.values.as_ref().is_some_and(|values| values[1..].iter().zip(&self.bounds).all(kept))
    }
}
