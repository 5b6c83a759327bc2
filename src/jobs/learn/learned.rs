//! The result of learning, by any of the four methods.

use super::settings::{LearningSettings, Method};
use super::verification::Verification;
use crate::analysis::Optimum;
use crate::coordinator::LearnerSummary;
use crate::jobs::robustness::{ConditionCosts, Robustness};
use crate::model::{Fault, Iteration, Scenario, Stability, Stop, StructuredGain};
use crate::network::Traffic;
use crate::numeric::Estimate;
use crate::output::summary::Evidence;
use crate::protocol::EpisodeTask;

pub struct Learned<Course = Descent> {
    /// How the learning went. This is the only part that depends on the way of learning.
    pub course: Course,
    pub gain: StructuredGain,
    pub check: Verification,
    /// The gain's cost in each condition, if some faults are tolerated.
    pub conditions: Option<ConditionCosts>,
    /// The true model's optimum, if that model describes the task. Learning itself never uses it.
    pub optimum: Option<Optimum>,
    pub robustness: Option<Robustness>,
    /// The faults on the states that began within a rollout of the learning.
    pub faults_met: Vec<Fault>,
    pub traffic: Traffic,
}

/// The record of a gradient descent: with the paired estimator, the one-point estimator or exact gradients.
pub struct Descent {
    pub method: Method,
    pub episode: Option<EpisodeTask>,
    pub stop: Stop,
    pub history: Vec<Iteration>,
    /// The cost, then each constrained quantity, in rollouts after the learning.
    pub measured: Vec<Estimate>,
    pub learner: LearnerSummary,
    /// Whether the model describes the task, and yet gave no optimum within the bounds.
    pub has_no_optimum: bool,
}

impl<Course> Learned<Course> {
    /// What learning has minimised: the mean cost over the conditions.
    pub fn mean_cost(&self) -> Option<f64> {
        self.conditions.as_ref().map(ConditionCosts::mean).or(self.check.values.as_ref().map(|values| values[0]))
    }
}

impl Learned {
    /// The paired estimator keeps its last stable gain in a runaway, but the paper's algorithms have none to keep.
    pub fn broke_down(&self) -> bool {
        self.course.stop == Stop::Diverged && self.course.method != Method::Paired
    }

    pub fn succeeded(&self) -> bool {
        self.check.feasible() == Some(true)
            && self.course.stop != Stop::Diverged
            && self.conditions.as_ref().is_none_or(ConditionCosts::is_stable)
    }

    /// The result of a descent that has found no stable start.
    pub fn nothing(scenario: &Scenario, settings: &LearningSettings) -> Self {
        let bounds: Vec<_> = scenario.limits().iter().map(|limit| limit.bound(f64::NAN)).collect();
        let multipliers = vec![f64::NAN; bounds.len()];
        let course = Descent {
            method: settings.method.clone(),
            episode: settings.episode,
            stop: Stop::NoStableStart,
            history: Vec::new(),
            measured: vec![Estimate::default(); 1 + bounds.len()],
            learner: LearnerSummary { bounds: bounds.clone(), multipliers, halvings: 0, horizon: 0, gap: None },
            has_no_optimum: false,
        };
        Self {
            course,
            gain: settings.start.clone(),
            check: Verification::inexact(Evidence::Rollouts, Stability::Unstable, None, bounds),
            conditions: None,
            optimum: None,
            robustness: None,
            faults_met: Vec::new(),
            traffic: Traffic::default(),
        }
    }
}
