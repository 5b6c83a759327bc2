//! Whether a test ran away, and whether its loop is stable.

use super::recorder::Recording;
use super::steadiness::{Steadiness, deciding_stability};
use super::voltages::VoltageFigures;
use crate::analysis::{Effort, LinearLoop, is_on_the_edge, without_integral_action};
use crate::error::Result;
use crate::interrupt::Scope;
use crate::jobs::poles::Poles;
use crate::model::{Fault, Scenario, Stability, StructuredGain};
use crate::output::format::rough;
use crate::output::verdict::{Severity, Verdict};

pub struct Health {
    pub steadiness: Steadiness,
    pub trouble: Option<Trouble>,
    /// The cause of a runaway, if the linear model shows one.
    advice: Option<&'static str>,
    pub poles: Poles,
}

pub enum Trouble {
    Overflow,
    /// An environment has ended its episode in this tick.
    EpisodeEnd(u64),
    /// A frequency has deviated by this many Hz.
    Runaway(f64),
    /// A voltage has deviated by this many V.
    VoltageRunaway(f64),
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
            Some(Trouble::EpisodeEnd(tick)) => (format!("{the} environment ended its episode in tick {tick}."), None),
            Some(Trouble::Runaway(peak)) => (format!("{the} frequency ran away, by {} Hz.", rough(*peak)), self.advice),
            Some(Trouble::VoltageRunaway(peak)) => {
                (format!("{the} voltage ran away, by {} V.", rough(*peak)), self.advice)
            }
            Some(Trouble::Offset(sentence)) => (sentence.clone(), None),
            Some(Trouble::Unstable { .. }) if self.steadiness.has_limits => {
                (format!("{the} loop is not stable {}.", self.steadiness.nonlinearity.left_out()), self.advice)
            }
            Some(Trouble::Unstable { .. }) => (format!("{the} loop is not stable."), self.advice),
        };
        let finding = verdict.add(severity, sentence);
        advice.inspect(|advice| finding.advise(advice, []));
        if let Some(Trouble::Unstable { is_on_the_edge: true }) = self.trouble {
            verdict.add(severity, "It is on the edge: one of its modes neither grows nor dies out.");
        }
    }

    /// The stability under the faults that never end.
    pub fn stability(&self) -> Stability {
        match (&self.trouble, self.steadiness.stability()) {
            (Some(Trouble::Overflow), _) => Stability::Unstable,
            (Some(Trouble::EpisodeEnd(_)), _) => Stability::Unknown,
            // A loop that comes to rest after its load steps has still run away in this test.
            (Some(Trouble::Runaway(_) | Trouble::VoltageRunaway(_)), Stability::Stable)
                if self.steadiness.has_limits =>
            {
                Stability::Unknown
            }
            (_, stability) => stability,
        }
    }

    /// Adds any trouble, and what is known of the loop's stability.
    pub fn judge(&self, severity_of_trouble: Severity, verdict: &mut Verdict) {
        self.judge_trouble(severity_of_trouble, false, verdict);
        if self.trouble.is_none() || self.steadiness.long_run.is_some() {
            self.steadiness.judge(if self.trouble.is_none() { Severity::Answer } else { Severity::Note }, verdict);
        }
    }
}

/// With no `gain`, the controller is the user's own.
pub fn assess(
    scenario: &Scenario,
    gain: Option<&StructuredGain>,
    faults: &[Fault],
    recording: &Recording,
) -> Result<Health> {
    let of_gain = |gain| Steadiness::of(scenario, gain, faults, Some(Effort::for_verdict(scenario)));
    let (steadiness, lasting) = (gain.map(of_gain).transpose()?.unwrap_or_default(), deciding_stability(faults));
    let unstable = steadiness.exact.as_ref().filter(|exact| exact.values.is_none());
    let instability = || {
        let is_on_the_edge = is_on_the_edge(unstable?.spectral_radius);
        lasting_offset(scenario, gain?, &lasting).map(Trouble::Offset).or(Some(Trouble::Unstable { is_on_the_edge }))
    };
    let voltage_runaway = VoltageFigures::of(scenario, recording).and_then(|figures| figures.runaway(scenario));
    let trouble = match recording.simulated.values[0].mean().is_finite() {
        true => recording
            .simulated
            .quality
            .runaway()
            .map(Trouble::Runaway)
            .or(voltage_runaway.map(Trouble::VoltageRunaway))
            .or_else(instability),
        false => Some(Scope::current().simulator_remarks().episode_end.map_or(Trouble::Overflow, Trouble::EpisodeEnd)),
    };
    let grows = unstable.is_some_and(|exact| exact.grows());
    let advice = gain.filter(|_| grows).and_then(|gain| cause_of_growth(scenario, gain));
    let poles = gain.filter(|_| steadiness.exact.is_some()).map(|gain| Poles::of(scenario, gain, &lasting));
    Ok(Health { trouble, advice, poles: poles.unwrap_or_default(), steadiness })
}

/// Advice that the linear model bears out, for a loop that grows.
fn cause_of_growth(scenario: &Scenario, gain: &StructuredGain) -> Option<&'static str> {
    let grows_under = |factor: f64| {
        let scaled = StructuredGain::of_rows(gain.rows.iter().map(|row| row * factor).collect());
        Some(LinearLoop::new(scenario, &scaled, &[]).ok()?.exact().ok()?.grows())
    };
    // A gain may have the wrong sign and be too large as well.
    let is_reversed = |share: f64| grows_under(share) == Some(true) && grows_under(-share) == Some(false);
    if gain.laws.is_empty() && [1.0, 0.01].into_iter().any(is_reversed) {
        return Some("Check the sign of the gain, since u = −K x.");
    }
    let advice = match scenario.has_voltages() {
        true => {
            "The network is unstable even with no controller: lower the droops, or check the couplings and the inner loops."
        }
        false => {
            "The network is unstable even with no controller: check that each `droop` is in Hz for each unit of power."
        }
    };
    (scenario.plant.droop(0).is_some() && grows_under(0.0)?).then_some(advice)
}

/// Returns an explanation if the loop lacks stability only because some microgrid has no AGC.
pub fn lasting_offset(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Option<String> {
    let name = scenario.structure.name(without_integral_action(scenario, gain, faults)?);
    Some(format!(
        "No controller integrates the ACE of {name}, so after a lasting change of its load the frequency settles at an offset, and ∫ACE keeps growing."
    ))
}
