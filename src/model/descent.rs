//! What the learners and the exact GDmax have in common: the paper's settings, and the record of a descent.

use serde::{Deserialize, Serialize};

use super::tick::Tick;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scaling {
    /// K and the cost in their own units
    None,
    /// An entry of K in units of rms(ΔP_G) / rms(its state) under the start gain
    States,
}

/// The settings of the paper's algorithms. Each that is `None` takes its default.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PaperSettings {
    /// The step size η.
    pub step: Option<f64>,
    /// The smoothing radius r.
    pub radius: Option<f64>,
    /// The number M of samples for each gradient.
    pub samples: Option<usize>,
    /// The ceiling Λ of each multiplier.
    pub cap: Option<f64>,
    pub horizon: Option<Tick>,
    pub scaling: Option<Scaling>,
    /// What the Lagrangian is divided by.
    pub cost_unit: Option<f64>,
    /// The share of the iterates, from the end, whose mean is the result.
    pub average: Option<f64>,
}

impl PaperSettings {
    pub fn cost_unit(&self, start_cost: f64) -> f64 {
        self.cost_unit.unwrap_or(if self.scaling == Some(Scaling::None) { 1.0 } else { start_cost / 25.0 })
    }

    /// Finds Λ for each constraint from the start gain's cost and quantities. It is zero where there is no bound.
    pub fn caps(&self, values: &[f64], bounds: &[Option<f64>]) -> Vec<f64> {
        let cap = |(value, bound): (&f64, &Option<f64>)| {
            bound.map_or(0.0, |bound| self.cap.unwrap_or(2.5 * values[0] / value.abs().max(bound.abs())))
        };
        values[1..].iter().zip(bounds).map(cap).collect()
    }
}

/// What one iteration measured and did.
#[derive(Clone, Debug)]
pub struct Iteration {
    /// The rollouts spent so far.
    pub rollouts: u64,
    /// The cost, then each constrained quantity.
    pub values: Vec<f64>,
    /// What the max-oracle chose: λ for each constraint.
    pub multipliers: Vec<f64>,
    pub rolled_back: bool,
}

/// Why learning ended.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    Converged,
    Budget,
    /// Learning settled, with a multiplier at its ceiling and the bound still broken.
    BoundOutOfReach,
    /// Neither the start gain nor any fraction of it is stable.
    NoStableStart,
    /// The rollouts ran away again and again.
    Diverged,
}

/// In JSON it is `true`, `false` or `null`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "Option<bool>")]
pub enum Stability {
    Stable,
    Unstable,
    /// No formula applies, and no experiment has settled it.
    Unknown,
}

impl Stability {
    /// Converts the answer of a test that always settles the question.
    pub fn decided(is_stable: bool) -> Self {
        if is_stable { Self::Stable } else { Self::Unstable }
    }
}

impl From<Stability> for Option<bool> {
    fn from(stability: Stability) -> Self {
        (stability != Stability::Unknown).then_some(stability == Stability::Stable)
    }
}

/// What a search lowers, among a gain's costs in many tests, each as a ratio to a baseline's cost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pursuit {
    /// The geometric mean, with no regard to bounds or requirements. It is how the baseline itself is tuned.
    Mean,
    /// The worst ratio, within the bounds.
    Worst,
}

/// A promise must also hold in runs that are so many times as long as the tests.
pub const LONGER: Tick = 3;
