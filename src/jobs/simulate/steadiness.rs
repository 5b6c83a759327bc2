//! What can be known of a gain's stability: from the linear loop, and from a long run where that loop is not enough.

use serde::Serialize;

use super::long_run::LongRun;
use crate::analysis::{Effort, Exact, LinearLoop, Omission, Omissions};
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
        let is_quick = effort.is_none_or(|effort| effort.suits(scenario.signals.states));
        let exact_under =
            |faults: &[Fault]| is_quick.then(|| LinearLoop::new(scenario, gain, faults).ok()?.exact().ok())?;
        let (exact, has_limits) =
            (exact_under(&deciding_stability(faults)), Omissions::of(scenario).contains(Omission::Limits));
        if !has_limits && (exact.is_some() || effort.is_some()) {
            return Ok(Self { exact, ..Self::default() });
        }
        let faultless = exact.is_none().then(|| exact_under(&[])).flatten();
        let radius = exact.as_ref().or(faultless.as_ref()).map(|exact| exact.spectral_radius);
        let long_run = LongRun::each(&scenario.without_tolerated_faults(), gain, faults, radius)?.pop();
        Ok(Self { exact, faultless, has_limits, long_run })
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
        let (but_for_limits, with) =
            if self.has_limits { (" without its limits", "With the limits") } else { ("", "With the faults") };
        match (self.without_limits(), self.faultless.as_ref().map(Exact::stability), self.long_run) {
            (Stability::Stable, _, Some(run)) if run.severity() == Severity::Answer => {
                verdict
                    .add(severity, format!("The loop is stable without its limits, and with them {}.", run.clause()));
                return;
            }
            (Stability::Stable, _, None) if self.has_limits => {
                verdict.add(
                    Severity::Doubt,
                    "The loop is stable without its limits, but it is not known whether it is with them.",
                );
            }
            (Stability::Stable, _, None) => _ = verdict.add(severity, "The loop is stable."),
            (Stability::Stable, _, Some(_)) => verdict.note("The loop is stable without its limits."),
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
