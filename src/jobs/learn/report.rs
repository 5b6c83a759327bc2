//! The report of `learn`, which is also the first half of the report of `run`. It is the same for all ways of learning,
//! but for the [`Course`] that each has taken.

use serde::Serialize;

use super::learned::Learned;
use crate::analysis::Omissions;
use crate::input::gain_to_json;
use crate::jobs::finished::Reported;
use crate::jobs::robustness::Mending;
use crate::jobs::robustness::{ConditionCosts, Subject};
use crate::model::{Scenario, Stability, Violation};
use crate::numeric::round_off;
use crate::output::format::against;
use crate::output::outcome::Outcome;
use crate::output::summary::{Evidence, Figures};
use crate::output::traffic::{PhaseTraffic, TrafficSummary, messages_csv};
use crate::output::verdict::{Finding, Severity, Verdict};

/// A cost more than this share above the optimum gets a warning, even if the learner has converged.
pub const FAR: f64 = 0.03;

/// What a method of learning adds to the report.
pub trait Course: Sized {
    /// Adds a finding and returns `true`, if learning broke off so that there is no point in judging the gain.
    fn judge_breakdown(learned: &Learned<Self>, scenario: &Scenario, verdict: &mut Verdict) -> bool;

    /// The gain's name in a sentence, and the effort of learning, as in `the gain` and `900 rollouts`.
    fn gain_and_effort(learned: &Learned<Self>, scenario: &Scenario) -> (&'static str, String);

    /// A bound that the gain has clearly broken.
    fn broken_bound<'a>(learned: &'a Learned<Self>, scenario: &'a Scenario) -> Option<Violation<'a>>;

    fn advise(learned: &Learned<Self>, scenario: &Scenario, shortfall: Shortfall, finding: &mut Finding);

    /// Says how good the gain is, once it has passed every check.
    fn judge_success(learned: &Learned<Self>, scenario: &Scenario, verdict: &mut Verdict);

    /// Adds the cost to the summary and to the cards, and returns the summary's keys that depend on the method.
    fn show_cost(learned: &Learned<Self>, scenario: &Scenario, outcome: &mut Outcome) -> CourseSummary;

    /// Adds the iterations and the traffic.
    fn show_course(learned: &Learned<Self>, scenario: &Scenario, outcome: &mut Outcome);

    /// Adds what has happened on the way, after all else has been judged.
    fn judge_incidents(&self, _: &mut Verdict) {}

    fn mending(&self) -> Mending {
        Mending::Learning
    }

    fn has_gain(&self) -> bool {
        true
    }

    /// The least mean cost over the conditions, if the summary has that key.
    fn optimal_mean(_: &Learned<Self>) -> Option<f64> {
        None
    }
}

/// A check that a learned gain has not passed.
#[derive(Clone, Copy)]
pub enum Shortfall {
    Unstable,
    OverBound,
    UnstableUnderFault,
    StabilityUnknown,
}

#[derive(Serialize)]
pub struct CourseSummary {
    pub method: &'static str,
    pub load: &'static str,
    pub iterations: usize,
    pub start_halvings: u32,
}

#[derive(Serialize)]
struct Summary {
    stable: Stability,
    feasible: Option<bool>,
    check: Option<CheckSummary>,
    #[serde(flatten)]
    course: CourseSummary,
    plant_seconds: f64,
    #[serde(flatten)]
    traffic: TrafficSummary,
}

#[derive(Serialize)]
struct CheckSummary {
    #[serde(flatten)]
    figures: Figures,
    method: Evidence,
    spectral_radius: Option<f64>,
}

impl<C: Course> Learned<C> {
    pub fn phase<'a>(&'a self, scenario: &'a Scenario) -> PhaseTraffic<'a> {
        PhaseTraffic { name: "learning", scenario, traffic: &self.traffic }
    }

    /// The stability that the check has found, unless a later trial has overturned it or the check has left something out.
    fn stability(&self) -> Stability {
        let tried = self.robustness.as_ref().map(|robustness| robustness.stability(&self.check.omissions));
        match (self.check.stability, tried) {
            (Stability::Stable, Some(tried)) if self.check.is_exact() || tried == Stability::Unstable => tried,
            (checked, _) => checked,
        }
    }

    pub fn subject(&self) -> Subject<'static> {
        Subject { name: "the learned gain", mending: self.course.mending() }
    }

    pub fn judge(&self, scenario: &Scenario, verdict: &mut Verdict) {
        if !C::judge_breakdown(self, scenario, verdict) {
            match self.shortfall(scenario) {
                Some((shortfall, severity, sentence)) => {
                    C::advise(self, scenario, shortfall, verdict.add(severity, sentence))
                }
                None => C::judge_success(self, scenario, verdict),
            }
        }
        self.course.judge_incidents(verdict);
    }

    /// The first check that the gain fails.
    fn shortfall(&self, scenario: &Scenario) -> Option<(Shortfall, Severity, String)> {
        let ((gain, effort), checked) = (C::gain_and_effort(self, scenario), self.check.description());
        let failure = |shortfall, what: String| {
            Some((shortfall, Severity::Failure, format!("Learning failed: after {effort} {gain} is {what}.")))
        };
        let fault_with = |stability| self.conditions.as_ref()?.first(scenario, stability);
        if self.check.stability == Stability::Unstable {
            return failure(Shortfall::Unstable, format!("unstable ({checked})"));
        }
        if let Some(Violation { name, value, bound }) = C::broken_bound(self, scenario) {
            let excess = against(value, bound, "the bound");
            return failure(Shortfall::OverBound, format!("stable, but its {name} is {excess} ({checked})"));
        }
        if let Some(fault) = fault_with(Stability::Unstable) {
            return failure(Shortfall::UnstableUnderFault, format!("unstable under the {}", fault.label));
        }
        let is_stable = self.check.stability == Stability::Stable;
        if is_stable && self.conditions.as_ref().is_none_or(ConditionCosts::is_stable) {
            return None;
        }
        let doubtful = fault_with(Stability::Unknown).filter(|_| is_stable);
        let when = doubtful.map_or(String::new(), |fault| format!(" under the {}", fault.label));
        let reason = match self.check.evidence {
            Evidence::FittedModel => "the records do not show that it is stable in every condition",
            Evidence::Exact | Evidence::Rollouts => "its cost did not settle in long rollouts",
        };
        let sentence = format!("After {effort}, it is not known whether {gain} is stable{when}: {reason}.");
        Some((Shortfall::StabilityUnknown, Severity::Unproven, sentence))
    }

    /// Adds the summary, the first cards and the gain.
    pub fn show_result(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let (check, course) = (&self.check, C::show_cost(self, scenario, outcome));
        outcome.summarise(Summary {
            stable: self.stability(),
            feasible: check.feasible(),
            // The model that the learner has fitted is no independent check.
            check: (check.evidence != Evidence::FittedModel).then(|| CheckSummary {
                figures: Figures::new(scenario, check.values.as_deref(), &check.bounds),
                method: check.evidence,
                spectral_radius: check.spectral_radius,
            }),
            course,
            plant_seconds: round_off(self.traffic.ticks as f64 * scenario.dt),
            traffic: self.phase(scenario).summary(),
        });
        self.conditions.iter().for_each(|conditions| conditions.show(scenario, C::optimal_mean(self), outcome));
        if self.course.has_gain() {
            outcome.add_file("gain.json", gain_to_json(&self.gain, scenario));
        }
    }
}

impl<C: Course> Reported for Learned<C> {
    const COMMAND: &'static str = "learn";

    fn omissions(&self) -> Omissions {
        self.robustness
            .as_ref()
            .map_or(self.check.omissions.clone(), |robustness| robustness.remaining(&self.check.omissions))
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        self.show_result(scenario, outcome);
        C::show_course(self, scenario, outcome);
        outcome.add_file("messages.csv", messages_csv(&[self.phase(scenario)]));
        self.robustness.iter().for_each(|robustness| robustness.show(scenario, self.subject(), None, outcome));
        self.judge(scenario, outcome.verdict());
    }
}
