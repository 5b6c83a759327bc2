//! The outcome of a test.

use super::course::course_section;
use super::health::Health;
use super::idle::warn_of_silent_links;
use super::opening::open_with_frequency;
use super::sharing::sharing_error;
use super::trials::Trials;
use crate::model::Stability;
use crate::output::format::{capitalised, figure, rough};
use crate::output::outcome::Outcome;
use crate::output::traffic::{self, PhaseTraffic};

pub fn simulated(command: &str, trials: &Trials) -> Outcome {
    let Trials { scenario, recording, .. } = trials;
    let mut outcome = Outcome::new(command, scenario);
    outcome.add(trials.keys(recording));
    outcome.add(trials.settings());
    let values = &recording.simulated.values;
    let Health { stability, alarm } = &trials.health;
    let description = capitalised(&trials.description());
    outcome.page.alarming = alarm.is_some();
    outcome.page.uncertain = *stability == Stability::Unknown;
    outcome.page.verdict = match alarm {
        Some(alarm) => format!("{alarm} {description}."),
        None if outcome.page.uncertain => format!("{description}. Whether the loop is stable is not known."),
        None => format!("{description}. The loop is stable."),
    };
    let names = ["cost"].into_iter().chain(scenario.constraints.iter().map(|constraint| constraint.name.as_str()));
    for (name, value) in names.zip(values) {
        let error =
            if value.error() > 0.0 { format!("; standard error {}", rough(value.error())) } else { String::new() };
        outcome.card(&capitalised(name), figure(value.mean()), format!("per tick, measured{error}"));
    }
    describe(trials, &mut outcome, &[]);
    if let Some(all) = &recording.trajectories {
        outcome.add_file("trajectories.npy", all.to_npy());
    }
    outcome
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
        let itae = simulated.quality.errors.itae.estimate;
        let interval = if itae.interval() > 0.0 {
            format!("; 95 % interval ± {}", rough(itae.interval()))
        } else {
            String::new()
        };
        let lines = if scenario.has_microgrids() { " and lines" } else { "" };
        outcome.card("ITAE", figure(itae.mean()), format!("Σ t·|error|·dt over all frequencies{lines}{interval}"));
        open_with_frequency(trials, trials.most_affected().unwrap_or(agent), outcome);
    }
    if let Some(error) = sharing_error(scenario, &trials.recording).filter(|_| trials.shares_load) {
        let note = "at most, from a microgrid's share of the power by its droop, at the end".into();
        outcome.card("Sharing error", format!("{} %", rough((1e5 * error).round() / 1e3)), note);
    }
    outcome.page.cards.push(test.card("State traffic", &simulated.traffic.state()));
    outcome.page.sections.extend([course_section(trials), traffic::section(&phases)]);
    outcome.add_file("messages.csv", traffic::messages_csv(&phases));
}
