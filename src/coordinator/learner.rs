//! What every learner supplies.

use super::rounds::Rounds;
use crate::error::Result;
use crate::model::{Iteration, Stop, Tick};
use crate::numeric::Uncertain;

/// A learner supplies one iteration at a time, and the caller owns the loop.
pub trait Learner {
    fn iterate(&mut self, rounds: &mut Rounds) -> Result<Option<Iteration>>;

    fn stop(&self) -> Option<Stop>;

    fn summary(&self) -> LearnerSummary;
}

/// What a learner has found out, beside the gain.
#[derive(Clone, Debug)]
pub struct LearnerSummary {
    pub bounds: Vec<Option<f64>>,
    /// The mean of each λ over the last iterations.
    pub multipliers: Vec<f64>,
    /// How often the start gain was halved.
    pub halvings: u32,
    /// The ticks of a rollout that outlasts the network's memory.
    pub horizon: Tick,
    /// The learner's estimate of how far the cost still is above the nearest optimum, as a share of the cost.
    pub gap: Option<Uncertain>,
}
