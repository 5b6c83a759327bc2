//! What learning from one run has found.

use crate::error::Error;
use crate::historian::{Historian, LiveAssessment};
use crate::jobs::learn::verification::Verification;
use crate::jobs::robustness::{ConditionCosts, Robustness};
use crate::model::{Stability, StructuredGain};
use crate::network::Traffic;
use crate::numeric::Estimate;
use crate::protocol::Loads;

pub struct LearnedLive {
    pub historian: Historian,
    pub assessment: LiveAssessment,
    pub gain: StructuredGain,
    pub loads: Loads,
    pub traffic: Traffic,
    /// Why the run has ended early.
    pub failure: Option<Error>,
    /// The faults on the links that the design has done without, in words.
    pub left_out: Vec<String>,
    /// These come from the true model, if there is one and it has a formula. They steer nothing.
    pub check: Option<Verification>,
    pub conditions: Option<ConditionCosts>,
    /// The mean cost over the conditions, after a short descent from the learned gain.
    pub optimal_cost: Option<f64>,
    pub robustness: Option<Robustness>,
}

impl LearnedLive {
    pub fn stability(&self) -> Stability {
        match &self.check {
            Some(check) => check.stability,
            None if self.assessment.is_stable && self.failure.is_none() => Stability::Stable,
            None => Stability::Unknown,
        }
    }

    /// The plant's mean cost per tick while it learned.
    pub fn cost_while_learning(&self) -> f64 {
        Estimate::from_iter(self.historian.archive.costs.iter().copied().filter(|cost| !cost.is_nan())).mean()
    }

    pub fn alarms(&self) -> usize {
        self.historian.stages.iter().map(|stage| stage.alarms.len()).sum()
    }
}
