//! What learning has found.

use super::settings::{LearningSettings, Method};
use super::verification::Verification;
use crate::analysis::Optimum;
use crate::coordinator::LearnerSummary;
use crate::jobs::robustness::{ConditionCosts, Robustness};
use crate::model::{Fault, Iteration, Scenario, Stability, Stop, StructuredGain};
use crate::network::Traffic;
use crate::numeric::Estimate;
use crate::protocol::EpisodeTask;

pub struct Learned {
    pub method: Method,
    pub episode: Option<EpisodeTask>,
    pub gain: StructuredGain,
    pub stop: Stop,
    pub history: Vec<Iteration>,
    /// The cost, then each constrained quantity, in rollouts after the learning.
    pub measured: Vec<Estimate>,
    pub summary: LearnerSummary,
    pub check: Verification,
    /// If some faults are tolerated.
    pub conditions: Option<ConditionCosts>,
    /// From the model, where that describes the task; and whether it does, but gave none.
    pub optimum: Option<Optimum>,
    pub has_no_optimum: bool,
    pub robustness: Option<Robustness>,
    /// Those on the states that began within a rollout of the learning.
    pub faults_met: Vec<Fault>,
    pub traffic: Traffic,
}

impl Learned {
    /// The paired estimator keeps its last stable gain in a runaway; the paper's algorithms have none.
    pub fn broke_down(&self) -> bool {
        self.stop == Stop::Diverged && !matches!(self.method, Method::Paired)
    }

    pub fn succeeded(&self) -> bool {
        self.check.passed()
            && self.stop != Stop::Diverged
            && self.conditions.as_ref().is_none_or(ConditionCosts::is_stable)
    }

    /// What learning has minimised: the mean cost over the conditions.
    pub fn mean_cost(&self) -> Option<f64> {
        self.conditions.as_ref().map(ConditionCosts::mean).or(self.check.values.as_ref().map(|values| values[0]))
    }

    pub fn nothing(scenario: &Scenario, settings: &LearningSettings) -> Self {
        let bounds: Vec<_> = scenario.limits().iter().map(|limit| limit.bound(f64::NAN)).collect();
        Self {
            method: settings.method.clone(),
            episode: settings.episode,
            gain: settings.start.clone(),
            stop: Stop::NoStableStart,
            history: Vec::new(),
            measured: vec![Estimate::default(); 1 + bounds.len()],
            summary: LearnerSummary {
                bounds: bounds.clone(),
                multipliers: vec![f64::NAN; bounds.len()],
                halvings: 0,
                horizon: 0,
                gap: None,
            },
            check: Verification {
                exact: false,
                stability: Stability::Unstable,
                spectral_radius: None,
                values: None,
                bounds,
            },
            conditions: None,
            optimum: None,
            has_no_optimum: false,
            robustness: None,
            faults_met: Vec::new(),
            traffic: Traffic::default(),
        }
    }
}
