//! What can be known of a gain's stability: from the linear loop, and from a long run where that loop is not enough.

use serde::Serialize;

use super::long_run::LongRun;
use crate::analysis::{Effort, Exact, LinearLoop, Nonlinearity, Omission, Omissions};
use crate::error::Result;
use crate::model::{Fault, Scenario, Stability, StructuredGain, Tick};
use crate::output::verdict::{Severity, Verdict};

#[derive(Default)]
pub struct Steadiness {
    /// The linear loop under the faults that decide its stability.
    pub exact: Option<Exact>,
    /// The loop without faults, if those have no formula and there is a long run to go with it.
    faultless: Option<Exact>,
    pub has_limits: bool,
    pub nonlinearity: Nonlinearity,
    pub long_run: Option<LongRun>,
}

/// The keys that a network with limits adds to a summary.
#[derive(Serialize)]
pub struct SteadinessSummary {
    stable_without_limits: Stability,
    long_run: Option<LongRun>,
}

/// The faults that never end, and that do more than add something to a signal.
pub fn deciding_stability(faults: &[Fault]) -> Vec<Fault> {
    faults.iter().filter(|fault| fault.window.end == Tick::MAX && !fault.effect.is_additive()).cloned().collect()
}

impl Steadiness {
    /// The linear loop is closed if the network suits the `effort`. A network with limits gets a long run. With no
    /// `effort`, the loop is always closed, and faults that have no formula get a long run too.
    pub fn of(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault], effort: Option<Effort>) -> Result<Self> {
        let is_quick = effort.is_none_or(|effort| effort.suits(scenario.exact_states()));
        let exact_under = |faults: &[Fault]| {
            let at_last =
                is_quick.then(|| LinearLoop::after_load_steps(scenario, gain, faults).ok()?.exact().ok())??;
            // The loop must also be stable at the operating point from which the events take it.
            let earlier = Vec::from_iter(faults.iter().filter(|fault| !scenario.moves_operating_point(fault)).cloned());
            let has_moved = scenario.plant.operating_points().is_some()
                && (scenario.has_load_steps() || earlier.len() < faults.len());
            let at_first = has_moved.then(|| LinearLoop::new(scenario, gain, &earlier).ok()?.exact().ok()).flatten();
            Some(at_first.filter(|exact| exact.values.is_none()).unwrap_or(at_last))
        };
        let (exact, has_limits) =
            (exact_under(&deciding_stability(faults)), Omissions::of(scenario).contains(Omission::Limits));
        if !has_limits && (exact.is_some() || effort.is_some()) {
            return Ok(Self { exact, ..Self::default() });
        }
        let faultless = exact.is_none().then(|| exact_under(&[])).flatten();
        let radius = exact.as_ref().or(faultless.as_ref()).map(|exact| exact.spectral_radius);
        let long_run = LongRun::each(&scenario.without_tolerated_faults(), gain, faults, radius)?.pop();
        Ok(Self { exact, faultless, has_limits, nonlinearity: Nonlinearity::of(scenario), long_run })
    }

    pub fn without_limits(&self) -> Stability {
        self.exact.as_ref().map_or(Stability::Unknown, Exact::stability)
    }

    pub fn stability(&self) -> Stability {
        match self.long_run {
            Some(long_run) => long_run.stability(self.without_limits()),
            None if self.has_limits => Stability::Unknown,
            None => self.without_limits(),
        }
    }

    pub fn summary(&self) -> Option<SteadinessSummary> {
        let summary = SteadinessSummary { stable_without_limits: self.without_limits(), long_run: self.long_run };
        (self.has_limits || self.long_run.is_some()).then_some(summary)
    }

    /// Says what is known, unless that is only that the linear loop is unstable. A loop that passes every check gets
    /// the `severity` of good news.
    pub fn judge(&self, severity: Severity, verdict: &mut Verdict) {
        let (left_out, again) = (self.nonlinearity.left_out(), self.nonlinearity.again());
        let (but_for_limits, with) = match self.has_limits {
            true => (format!(" {left_out}"), format!("With {}", self.nonlinearity.name())),
            false => (String::new(), "With the faults".into()),
        };
        match (self.without_limits(), self.faultless.as_ref().map(Exact::stability), self.long_run) {
            (Stability::Stable, _, Some(run)) if run.severity() == Severity::Answer => {
                verdict.add(severity, format!("The loop is stable {left_out}, and with {again} {}.", run.clause()));
                return;
            }
            (Stability::Stable, _, None) if self.has_limits => {
                verdict.add(
                    Severity::Doubt,
                    format!("The loop is stable {left_out}, but it is not known whether it is with {again}."),
                );
            }
            (Stability::Stable, _, None) => _ = verdict.add(severity, "The loop is stable."),
            (Stability::Stable, _, Some(_)) => verdict.note(format!("The loop is stable {left_out}.")),
            (Stability::Unstable, ..) => {}
            (Stability::Unknown, Some(Stability::Stable), _) => {
                let sentence = format!(
                    "With no fault the loop is stable{but_for_limits}, but under the faults that is not known, since no formula applies."
                );
                verdict.add(Severity::Doubt, sentence);
            }
            (Stability::Unknown, Some(_), _) => {
                verdict.add(Severity::Alarm, format!("Even with no fault, the loop is not stable{but_for_limits}."));
            }
            (Stability::Unknown, None, _) => {
                _ = verdict.add(Severity::Doubt, "Whether the loop is stable is not known.")
            }
        }
        if let Some(run) = self.long_run {
            let own = if run.severity() == Severity::Answer { Severity::Note } else { run.severity() };
            verdict.add(own, format!("{with}, {}.", run.clause()));
        }
    }
}
