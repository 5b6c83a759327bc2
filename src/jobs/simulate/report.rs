//! The outcome of a test.

use super::course::course_section;
use super::idle::warn_of_silent_links;
use super::opening::{frequency_sentence, kept_from_settling, open_with_frequency};
use super::sharing::sharing_error;
use super::trials::Trials;
use crate::analysis::Omissions;
use crate::jobs::finished::Reported;
use crate::model::Scenario;
use crate::numeric::Estimate;
use crate::output::format::{capitalised, figure, rough, with_interval};
use crate::output::outcome::Outcome;
use crate::output::traffic::{self, PhaseTraffic};
use crate::output::verdict::Severity;
use crate::protocol::Loads;

impl Reported for Trials {
    const COMMAND: &'static str = "simulate";

    fn omissions(&self) -> Omissions {
        Omissions::default()
    }

    fn report(&self, _: &Scenario, outcome: &mut Outcome) {
        let verdict = outcome.verdict();
        let effect = frequency_sentence(self).unwrap_or_else(|| format!("This is {}.", self.description()));
        match kept_from_settling(self).filter(|_| self.health.trouble.is_none()) {
            Some(unsettled) => {
                verdict.add(Severity::Alarm, unsettled);
                verdict.note(effect);
            }
            None => _ = verdict.add(Severity::Answer, effect),
        }
        self.health.judge(Severity::Alarm, verdict);
        outcome.summarise(self.summary(&self.recording));
        outcome.summarise(self.settings());
        show_figures(self, outcome);
        describe(self, outcome, &[]);
        if let Some(all) = &self.recording.trajectories {
            outcome.add_file("trajectories.npy", all.to_npy());
        }
    }
}

/// Adds a card for the cost, and one for each constrained quantity.
pub fn show_figures(trials: &Trials, outcome: &mut Outcome) {
    let constraints = trials.scenario.constraints.iter().map(|constraint| constraint.name.as_str());
    for (name, value) in ["cost"].into_iter().chain(constraints).zip(&trials.recording.simulated.values) {
        outcome.card(&capitalised(name), measured(trials, value), format!("per tick, in {}", trials.extent()));
    }
}

/// A figure of the test, with the digits that mean something.
fn measured(trials: &Trials, value: &Estimate) -> String {
    match (trials.test.rollouts, trials.test.loads) {
        (1, Loads::Steps) => figure(value.mean()),
        (1, _) => rough(value.mean()),
        _ => with_interval(value.mean(), value.interval()),
    }
}

/// Adds the course of the test, and its traffic after that of the `earlier` phases.
pub fn describe(trials: &Trials, outcome: &mut Outcome, earlier: &[PhaseTraffic]) {
    let (scenario, simulated) = (&trials.scenario, &trials.recording.simulated);
    warn_of_silent_links(scenario, "test", &simulated.traffic);
    let test = PhaseTraffic { name: "test", scenario, traffic: &simulated.traffic };
    let phases = [earlier, &[test]].concat();
    if let Some(&agent) = trials.worst(1).first() {
        let peak = format!("{} mHz", rough(1e3 * simulated.quality.first[agent].peak_frequency));
        let which = if trials.test.rollouts > 1 { "first rollout" } else { "test" };
        outcome.card(
            "Largest deviation",
            peak,
            format!("of frequency in the {which}, at {}", scenario.signals.frequencies[agent].name),
        );
        let lines = if scenario.has_microgrids() { " and lines" } else { "" };
        let itae = measured(trials, &simulated.quality.errors.itae.estimate);
        outcome.card("ITAE", itae, format!("the integral of time × absolute error, over all frequencies{lines}"));
    }
    open_with_frequency(trials, outcome);
    // Under noise alone, there is no lasting load to share.
    let has_shared_load = trials.shares_load && trials.test.loads != Loads::Noise;
    if let Some(error) = sharing_error(scenario, &trials.recording).filter(|_| has_shared_load) {
        let note = "the most by which a microgrid misses its share of the power, at the end".into();
        outcome.card("Sharing error", format!("{} %", rough((1e5 * error).round() / 1e3)), note);
    }
    outcome.page.cards.push(test.card("State traffic", &simulated.traffic.state()));
    outcome.page.sections.push(course_section(trials));
    trials.health.poles.add_to(&mut outcome.page);
    outcome.page.sections.push(traffic::section(&phases));
    outcome.add_file("messages.csv", traffic::messages_csv(&phases));
}
