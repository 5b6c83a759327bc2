//! The report of an emulation: that of a test, with the prediction beside it and a table of the agents' timing.

use serde::Serialize;

use crate::analysis::Omissions;
use crate::devices::datagram::Rejection;
use crate::devices::{Emulation, Status};
use crate::jobs::finished::Reported;
use crate::jobs::simulate::{Recording, TestSummary, Trials, compared_frequency};
use crate::model::Scenario;
use crate::numeric::Histogram;
use crate::output::format::{MISSING, count, counted, rough};
use crate::output::outcome::Outcome;
use crate::output::page::{Card, Section};
use crate::output::summary::Keyed;
use crate::output::table::Table;
use crate::output::verdict::{Finding, Severity, Verdict};

/// The run agrees with the prediction if it differs by at most this share.
const AGREEMENT: f64 = 0.05;
/// Timing may have spoilt a run if it has failed in more than this share of the ticks.
const TOLERATED_MISSES: f64 = 0.02;

pub struct Emulated {
    /// The recording in these trials is that of the real run.
    pub trials: Trials,
    pub prediction: Option<Recording>,
    pub emulation: Emulation,
    /// What each agent has said at the end, and whether all were new at the beginning.
    pub statuses: Vec<Option<Status>>,
    pub are_fresh: bool,
    pub caveats: Vec<String>,
}

#[derive(Serialize)]
struct Summary {
    rms_frequency: Option<f64>,
    predicted_rms_frequency: Option<f64>,
    prediction: Option<TestSummary>,
    late_ticks: u64,
    agents: Keyed<Option<AgentSummary>>,
}

/// Times are in seconds.
#[derive(Serialize)]
struct AgentSummary {
    ticks: u64,
    missed_deadlines: u64,
    periods_without_command: u64,
    ticks_without_measurement: u64,
    late_messages: u64,
    rejected: Keyed<u64>,
    jitter: Quantiles,
    round_trip: Quantiles,
}

#[derive(Serialize)]
struct Quantiles {
    median: f64,
    p95: f64,
    p99: f64,
    max: f64,
}

impl Quantiles {
    fn of(microseconds: &Histogram) -> Self {
        let [median, p95, p99, max] = [0.5, 0.95, 0.99, 1.0].map(|share| microseconds.quantile(share) / 1e6);
        Self { median, p95, p99, max }
    }
}

/// The root mean square of all frequencies, in Hz.
fn rms_frequency(recording: &Recording) -> Option<f64> {
    let each = &recording.simulated.quality.first;
    (!each.is_empty()).then(|| (each.iter().map(|own| own.rms * own.rms).sum::<f64>() / each.len() as f64).sqrt())
}

impl Emulated {
    fn agent_summary(&self, agent: usize) -> Option<AgentSummary> {
        let status = self.statuses[agent].as_ref()?;
        Some(AgentSummary {
            ticks: status.ticks,
            missed_deadlines: status.missed_deadlines,
            periods_without_command: self.emulation.periods_without_command[agent],
            ticks_without_measurement: status.ticks_without_measurement,
            late_messages: status.incoming.iter().fold(0, |sum, link| sum.saturating_add(link.late)),
            rejected: Rejection::NAMES.into_iter().zip(status.rejections).collect(),
            jitter: Quantiles::of(&status.jitter),
            round_trip: Quantiles::of(&status.round_trips),
        })
    }

    /// A plant without frequencies is compared by its cost.
    fn compare(&self, prediction: &Recording, outcome: &mut Outcome) {
        let both = [&self.trials.recording, prediction];
        let (what, unit, [real, predicted]) = match both.map(rms_frequency) {
            [Some(real), Some(predicted)] => ("RMS frequency deviation", " mHz", [1e3 * real, 1e3 * predicted]),
            _ => ("cost", "", both.map(|recording| recording.simulated.values[0].mean())),
        };
        let share = if real == predicted { 0.0 } else { (real / predicted - 1.0).abs() };
        let [real, predicted] = [real, predicted].map(|value| format!("{}{unit}", rough(value)));
        let (severity, link) = if share <= AGREEMENT { (Severity::Answer, "and") } else { (Severity::Doubt, "but") };
        let sentence = format!("With real agents, the {what} is {real}, {link} the simulation predicts {predicted}.");
        outcome.verdict().0.insert(0, Finding { severity, sentence, remedy: None });
        let value =
            if share.is_finite() { format!("{} %", rough((1e4 * share).round() / 1e2)) } else { MISSING.into() };
        outcome
            .page
            .cards
            .insert(0, Card { label: "Off the prediction".into(), value, note: format!("in the {what}") });
        let curves = [("with real agents", both[0]), ("as predicted", prediction)];
        let first_chart = outcome.page.opening.as_mut().and_then(|opening| opening.charts.first_mut());
        first_chart
            .into_iter()
            .zip(compared_frequency(&self.trials, &curves))
            .for_each(|(chart, compared)| *chart = compared);
    }

    fn judge_timing(&self, scenario: &Scenario, verdict: &mut Verdict) {
        let ticks = f64::from(self.trials.test.ticks);
        let mut add = |misses: u64, chances: f64, sentence: String| {
            if misses > 0 {
                verdict.add(
                    if misses as f64 > TOLERATED_MISSES * chances { Severity::Doubt } else { Severity::Note },
                    sentence,
                );
            }
        };
        let (late, periods) = (self.emulation.late_ticks, ticks / f64::from(scenario.control_period));
        add(late, ticks, format!("The emulator itself was late in {}.", counted(late, "tick")));
        for (agent, status) in self.statuses.iter().enumerate() {
            let (name, silent) = (scenario.structure.name(agent), self.emulation.periods_without_command[agent]);
            add(silent, periods, format!("The device of {name} got no command in {}.", counted(silent, "period")));
            let Some(status) = status else {
                add(1, 0.0, format!("The messages of {name} are not counted, since it did not answer at the end."));
                continue;
            };
            // An agent may ask once more after the last tick.
            let blind = status.ticks_without_measurement.saturating_sub(status.ticks.saturating_sub(ticks as u64));
            add(blind, ticks, format!("The agent of {name} had no usable measurement in {}.", counted(blind, "tick")));
            let rejected = status.rejections.iter().fold(0, |sum: u64, &count| sum.saturating_add(count));
            add(rejected, ticks, format!("The agent of {name} rejected {}.", counted(rejected, "datagram")));
        }
        if !self.are_fresh {
            verdict.add(
                Severity::Doubt,
                "The agents had run before, so their states and their counts did not begin at zero.",
            );
        }
    }

    fn timing_section(&self, scenario: &Scenario) -> Section {
        let headings =
            ["Agent", "Missed deadlines", "Late messages", "Jitter (ms)", "99 % (ms)", "Most (ms)", "Round trip (ms)"];
        let mut table = Table::new(1, headings);
        for (agent, summary) in (0..self.statuses.len()).filter_map(|agent| Some((agent, self.agent_summary(agent)?))) {
            let AgentSummary { missed_deadlines, late_messages, jitter, round_trip, .. } = summary;
            let times = [jitter.median, jitter.p99, jitter.max, round_trip.median].map(|seconds| rough(1e3 * seconds));
            table.push(
                [scenario.structure.name(agent).into(), count(missed_deadlines), count(late_messages)]
                    .into_iter()
                    .chain(times),
            );
        }
        let note = "The jitter is by how much a period differs from a tick, and a round trip is one request to the device. \
                    Both are medians, and the jitter also has its 99th percentile and its largest value.";
        Section { tables: vec![table], printed: true, ..Section::new("Timing", note) }
    }
}

impl Reported for Emulated {
    const COMMAND: &'static str = "emulate";
    const COVERS_REQUIREMENTS: bool = true;

    fn omissions(&self) -> Omissions {
        self.trials.omissions()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        self.trials.report(scenario, outcome);
        self.prediction.iter().for_each(|prediction| self.compare(prediction, outcome));
        self.caveats.iter().for_each(|caveat| _ = outcome.verdict().add(Severity::Doubt, caveat));
        self.judge_timing(scenario, outcome.verdict());
        outcome.page.sections.insert(0, self.timing_section(scenario));
        let agent = |agent: usize| (scenario.structure.name(agent), self.agent_summary(agent));
        outcome.summarise(Summary {
            rms_frequency: rms_frequency(&self.trials.recording),
            predicted_rms_frequency: self.prediction.as_ref().and_then(rms_frequency),
            prediction: self.prediction.as_ref().map(|prediction| self.trials.summary(prediction)),
            late_ticks: self.emulation.late_ticks,
            agents: (0..self.statuses.len()).map(agent).collect(),
        });
    }
}
