//! Whether a test ran away, and whether its loop is stable.

use super::recorder::Recording;
use crate::analysis::{Effort, Exact, LinearLoop, is_on_the_edge, without_integral_action};
use crate::jobs::poles::Poles;
use crate::model::{Fault, Scenario, Stability, StructuredGain, Tick};
use crate::output::format::rough;
use crate::output::verdict::{Severity, Verdict};

pub struct Health {
    /// The stability under the faults that never end.
    pub stability: Stability,
    pub trouble: Option<Trouble>,
    /// A likely cause of a runaway, unless a fault may explain it.
    advice: Option<&'static str>,
    pub poles: Poles,
}

pub enum Trouble {
    Overflow,
    /// A frequency has deviated by this many Hz.
    Runaway(f64),
    /// A frequency settles at an offset. The text is the explanation from [`lasting_offset`].
    Offset(String),
    Unstable {
        is_on_the_edge: bool,
    },
}

impl Health {
    /// Adds any trouble to the `verdict`. If the test `is_one_part` of a larger job, the sentence names the test.
    pub fn judge_trouble(&self, severity: Severity, is_one_part: bool, verdict: &mut Verdict) {
        let the = if is_one_part { "In the test, the" } else { "The" };
        let (sentence, advice) = match &self.trouble {
            None => return,
            Some(Trouble::Overflow) => (format!("{the} state ran away."), self.advice),
            Some(Trouble::Runaway(peak)) => (format!("{the} frequency ran away, by {} Hz.", rough(*peak)), self.advice),
            Some(Trouble::Offset(sentence)) => (sentence.clone(), None),
            Some(Trouble::Unstable { .. }) => (format!("{the} loop is not stable."), None),
        };
        let finding = verdict.add(severity, sentence);
        advice.inspect(|advice| finding.advise(advice, []));
        if let Some(Trouble::Unstable { is_on_the_edge: true }) = self.trouble {
            verdict.add(severity, "It is on the edge: one of its modes neither grows nor dies out.");
        }
    }

    /// Adds any trouble, or else what is known of the loop's stability.
    pub fn judge(&self, severity_of_trouble: Severity, verdict: &mut Verdict) {
        match (&self.trouble, self.stability) {
            (Some(_), _) => self.judge_trouble(severity_of_trouble, false, verdict),
            (None, Stability::Stable) => _ = verdict.add(Severity::Answer, "The loop is stable."),
            (None, _) => _ = verdict.add(Severity::Doubt, "Whether the loop is stable is not known."),
        }
    }
}

/// The faults that decide stability: those that never end, and do more than add something to a signal.
pub fn deciding_stability(faults: &[Fault]) -> Vec<Fault> {
    faults.iter().filter(|fault| fault.window.end == Tick::MAX && !fault.effect.is_additive()).cloned().collect()
}

/// With no `gain`, the controller is the user's own.
pub fn assess(scenario: &Scenario, gain: Option<&StructuredGain>, faults: &[Fault], recording: &Recording) -> Health {
    let advice = faults.is_empty().then_some(match scenario.plant.droop(0).is_some() {
        true => "Check the sign of the gain, since u = −K x, and that each `droop` is in Hz for each unit of power.",
        false => "Check the sign of the gain, since u = −K x.",
    });
    if !recording.simulated.values[0].mean().is_finite() {
        return Health {
            stability: Stability::Unstable,
            trouble: Some(Trouble::Overflow),
            advice,
            poles: Poles::default(),
        };
    }
    let lasting = deciding_stability(faults);
    let exact = || LinearLoop::if_complete(scenario, gain?, &lasting)?.exact().ok();
    let exact = Effort::Remark.suits(scenario.signals.states).then(exact).flatten();
    let poles = gain.filter(|_| exact.is_some()).map(|gain| Poles::of(scenario, gain, &lasting));
    let instability = || {
        let radius = exact.as_ref().filter(|exact| exact.values.is_none())?.spectral_radius;
        let offset = lasting_offset(scenario, gain?, &lasting).map(Trouble::Offset);
        offset.or(Some(Trouble::Unstable { is_on_the_edge: is_on_the_edge(radius) }))
    };
    Health {
        stability: exact.as_ref().map_or(Stability::Unknown, Exact::stability),
        trouble: recording.simulated.quality.runaway().map(Trouble::Runaway).or_else(instability),
        advice,
        poles: poles.unwrap_or_default(),
    }
}

/// Returns an explanation if the loop lacks stability only because some microgrid has no AGC.
pub fn lasting_offset(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Option<String> {
    let name = scenario.structure.name(without_integral_action(scenario, gain, faults)?);
    Some(format!(
        "No controller integrates the ACE of {name}, so after a lasting change of its load the frequency settles at an offset, and ∫ACE keeps growing."
    ))
}
