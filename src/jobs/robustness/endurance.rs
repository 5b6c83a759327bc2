//! Tries a gain under what its search or analysis has left out: the limits, and the faults of the network's tests.

use crate::analysis::{Omissions, is_on_the_edge};
use crate::error::Result;
use crate::jobs::simulate::{Rollouts, Steadiness, Test, USUAL_BAND};
use crate::model::{Fault, Phase, Scenario, Stability, StructuredGain, Tick, nearest_tick};
use crate::numeric::PACK;
use crate::output::format::{figure, with_interval};
use crate::output::verdict::{Severity, Verdict};
use crate::protocol::Loads;
use crate::runtime::Engine;

/// A promise is broken if a figure surely exceeds it by more than this share.
const ALLOWANCE: f64 = 0.1;

pub struct Endurance {
    pub steadiness: Steadiness,
    /// The labels of the tests' faults that the job has not met.
    further_faults: Vec<String>,
    /// Whether the job has checked its gain in rollouts, under all that this trial has.
    is_checked_already: bool,
    /// The cost and each constrained quantity under noise, each with half of its 95 % interval.
    figures: Vec<[f64; 2]>,
    /// Whether the rollouts under noise ran away.
    runs_away: bool,
    promised: Vec<Option<f64>>,
}

/// The faults of the network's tests that are not among those that a job has `met`.
pub fn further_faults(scenario: &Scenario, met: &[Fault]) -> Vec<Fault> {
    let is_further = |fault: &Fault| fault.touches_states() && met.iter().all(|other| other.number != fault.number);
    scenario.faults_during(Phase::Test).into_iter().filter(is_further).collect()
}

impl Endurance {
    /// `None` if nothing was left out. An exact job has `promised` a steady cost, and then any bound of each constraint.
    pub fn of(
        scenario: &Scenario,
        gain: &StructuredGain,
        [met, further]: [&[Fault]; 2],
        promised: Vec<Option<f64>>,
    ) -> Result<Option<Self>> {
        if scenario.linear_model().is_none() || further.is_empty() && Omissions::of(scenario).is_negligible() {
            return Ok(None);
        }
        let faults = [met, further].concat();
        let steadiness = Steadiness::of(scenario, gain, &faults, None)?;
        let exact = steadiness.exact.as_ref().and_then(|exact| exact.values.as_ref());
        let (mut figures, mut runs_away) =
            (Vec::from_iter(exact.into_iter().flatten().map(|&value| [value, 0.0])), false);
        if let Some(long_run) = steadiness.long_run.filter(|_| !promised.is_empty()) {
            let ticks = nearest_tick(long_run.seconds, scenario.dt);
            let test = &Test { ticks, warmup: ticks / 3, rollouts: PACK as u64, loads: Loads::Noise };
            let faults = &Vec::from_iter(faults.into_iter().filter(|fault| fault.window.end == Tick::MAX));
            let simulated =
                Rollouts { scenario, gain, faults, test, engine: &Engine::new(1, 1) }.follow(Some(USUAL_BAND), None)?;
            figures = simulated.values.iter().map(|value| [value.mean(), value.interval()]).collect();
            runs_away = simulated.quality.runaway().is_some() || !figures[0][0].is_finite();
        }
        let is_checked_already = promised.is_empty() && further.is_empty();
        let further_faults = further.iter().map(|fault| fault.label.clone()).collect();
        Ok(Some(Self { steadiness, further_faults, is_checked_already, figures, runs_away, promised }))
    }

    pub fn stability(&self) -> Stability {
        if self.runs_away { Stability::Unstable } else { self.steadiness.stability() }
    }

    /// What the trial has added, as in `the limits and the cut of a ↔ b`.
    fn circumstances(&self) -> String {
        let limits = self.steadiness.has_limits.then(|| self.steadiness.nonlinearity.name().to_string());
        let faults = match &self.further_faults[..] {
            [] => None,
            [only] => Some(format!("the {only}")),
            _ => Some("the faults of the network's tests".into()),
        };
        let all = Vec::from_iter(limits.into_iter().chain(faults));
        if all.is_empty() { "`on_change`".into() } else { all.join(" and ") }
    }

    pub fn judge(&self, scenario: &Scenario, verdict: &mut Verdict) {
        let (steadiness, under) = (&self.steadiness, self.circumstances());
        if self.runs_away {
            verdict.add(Severity::Alarm, format!("Under noise, with {under}, the loop runs away."));
        }
        if let Some(unstable) = steadiness.exact.as_ref().filter(|exact| exact.values.is_none()) {
            let how = if is_on_the_edge(unstable.spectral_radius) { "drifts" } else { "is unstable" };
            verdict.add(Severity::Alarm, format!("The linear loop {how} under the faults of the network's tests."));
        }
        match steadiness.long_run {
            Some(run) if self.is_checked_already && run.severity() == Severity::Answer => {
                verdict.note(format!("With {under}, {}.", run.clause()));
            }
            None if self.is_checked_already => {}
            None if steadiness.stability() == Stability::Stable => {
                verdict.note(format!("The gain is stable under {under} too."))
            }
            _ => steadiness.judge(Severity::Note, verdict),
        }
        let names = ["cost"].into_iter().chain(scenario.constraints.iter().map(|constraint| &*constraint.name));
        for (index, ((name, &[value, interval]), &most)) in names.zip(&self.figures).zip(&self.promised).enumerate() {
            let Some(most) = most.filter(|_| !self.runs_away) else { continue };
            let shown = if interval > 0.0 { with_interval(value, interval) } else { figure(value) };
            if value - interval > most + ALLOWANCE * most.abs() {
                let against = if index == 0 { "in place of" } else { "against a bound of" };
                verdict
                    .add(Severity::Doubt, format!("With {under}, the {name} is {shown}, {against} {}.", figure(most)));
            } else if index == 0 && interval > 0.0 {
                verdict.note(format!("With {under}, long rollouts under noise cost {shown} per tick."));
            }
        }
    }
}
