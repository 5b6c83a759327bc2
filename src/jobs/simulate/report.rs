//! The report of a test. It opens with one frequency with and without the faults, and a sentence on what they did.

use super::course::{course_section, shade_faults};
use super::idle::warn_of_silent_links;
use super::journal::add_journal;
use super::recorder::{Recording, sharing_error};
use super::trials::Trials;
use super::voltages::VoltageFigures;
use crate::analysis::Omission;
use crate::analysis::Omissions;
use crate::jobs::finished::Reported;
use crate::model::{Frequency, Role, Scenario, SignalKind};
use crate::numeric::Estimate;
use crate::output::chart::{Chart, Stroke};
use crate::output::data_plan::DataPlan;
use crate::output::format::{capitalised, figure, in_full, rough, with_interval};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::table::Table;
use crate::output::traffic::{self, PhaseTraffic};
use crate::output::verdict::Severity;
use crate::protocol::Loads;

impl Reported for Trials {
    const COMMAND: &'static str = "simulate";
    const COVERS_REQUIREMENTS: bool = true;

    /// The figures are measured, but a verdict of stability has taken any rounding as exact.
    fn omissions(&self) -> Omissions {
        let exact = self.health.steadiness.exact.as_ref();
        exact.map_or(Omissions::default(), |exact| {
            exact
                .omissions
                .clone()
                .without(Omission::Limits)
                .without(Omission::IntegralCost)
                .without(Omission::AssumedNoise)
        })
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
        self.recording.simulated.performance.iter().for_each(|performance| performance.show(&self.scenario, outcome));
        describe(self, outcome, &[]);
        add_journal(&self.journal, &self.scenario, outcome);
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

/// Formats a figure of the test with only its significant digits.
fn measured(trials: &Trials, value: &Estimate) -> String {
    match (trials.test.rollouts, trials.test.loads) {
        (1, Loads::Steps) => figure(value.mean()),
        (1, _) => rough(value.mean()),
        _ => with_interval(value.mean(), value.interval()),
    }
}

/// Adds the test's time plots, and its traffic after the traffic of the `earlier` phases.
pub fn describe(trials: &Trials, outcome: &mut Outcome, earlier: &[PhaseTraffic]) {
    let (scenario, simulated) = (&trials.scenario, &trials.recording.simulated);
    warn_of_silent_links(scenario, "test", &simulated.traffic);
    let test = PhaseTraffic { name: "test", scenario, traffic: &simulated.traffic };
    let phases = [earlier, &[test]].concat();
    if let Some(&agent) = trials.worst(1).first() {
        let peak = format!("{} mHz", rough(1e3 * simulated.quality.tallies[agent].peak_frequency.worst));
        let which = if trials.test.rollouts > 1 { "worst rollout" } else { "test" };
        outcome.card(
            "Largest deviation",
            peak,
            format!("of frequency in the {which}, at {}", scenario.signals.frequencies[agent].name),
        );
        let lines = if scenario.microgrids().is_some() { " and lines" } else { "" };
        let itae = measured(trials, &simulated.quality.errors.itae.estimate);
        outcome.card("ITAE", itae, format!("the integral of time × absolute error, over all frequencies{lines}"));
    }
    open_with_frequency(trials, outcome);
    // Under noise alone, there is no lasting load to share.
    let has_shared_load = trials.shares_load && trials.test.loads != Loads::Noise;
    if let Some(figures) = VoltageFigures::of(scenario, &trials.recording) {
        figures.show(outcome);
    } else if let Some(error) = sharing_error(scenario, &trials.recording).filter(|_| has_shared_load) {
        let note = "the most by which a microgrid misses its share of the power, at the end".into();
        outcome.card("Sharing error", format!("{} %", rough((1e5 * error).round() / 1e3)), note);
    }
    outcome.page.cards.push(test.state_card());
    outcome.page.sections.push(course_section(trials));
    trials.health.poles.add_to(&mut outcome.page);
    outcome.page.sections.push(traffic::section(&phases));
    outcome.add_file("messages.csv", traffic::messages_csv(&phases));
    let plan = DataPlan::of(scenario, &simulated.traffic);
    outcome.page.sections.push(DataPlan::section(scenario, &[("", &plan)]));
    outcome
        .add_file("data-plan.csv", Table { rows: plan.rows(scenario), ..Table::new(2, DataPlan::HEADINGS) }.to_csv());
}

/// The frequency that the faults changed most, or else the one that deviated most.
fn shown_frequency(trials: &Trials) -> Option<usize> {
    trials.most_affected().or(trials.worst(1).pop())
}

/// What the faults did in the first rollout, which the plots show. Without faults, the largest deviation in any rollout.
pub fn frequency_sentence(trials: &Trials) -> Option<String> {
    let quality = &trials.recording.simulated.quality;
    let agent = shown_frequency(trials).filter(|_| quality.worst_peak().is_finite())?;
    let name = &trials.scenario.signals.frequencies[agent].name;
    let rms = |recording: &Recording| 1e3 * recording.simulated.quality.first[agent].rms;
    let (effect, which) = match trials.twin.as_ref().map(|twin| [twin, &trials.recording].map(rms)) {
        Some(rms) => {
            (format!("the RMS frequency deviation of {name} {}", movement(rms, rms.map(rough), " mHz")), "first")
        }
        None => {
            (format!("the frequency of {name} deviates by up to {} mHz", rough(1e3 * quality.worst_peak())), "worst")
        }
    };
    let rollout = if trials.test.rollouts > 1 { format!(" in the {which} rollout") } else { String::new() };
    Some(format!("With {}, {effect}{rollout}.", trials.fault_list()))
}

/// A stable loop can still end at a wrong frequency, or ring on. Under noise, settling is a matter of chance.
pub fn kept_from_settling(trials: &Trials) -> Option<String> {
    let twin = trials.twin.as_ref().filter(|_| trials.test.loads.are_only_steps(&*trials.scenario.plant))?;
    let pairs = trials.recording.simulated.quality.first.iter().zip(&twin.simulated.quality.first);
    let mut pairs = pairs.map(|(with, without)| [with, without].map(|each| each.settling_time.is_finite()));
    pairs.any(|has_settled| has_settled == [false, true]).then(|| {
        let band = in_full(1e3 * trials.band);
        format!("The faults keep the frequency from settling within ±{band} mHz by the end of the test.")
    })
}

/// Describes the change between two values, given their formatted texts, as in `rises from 26 to 52 mHz`.
pub fn movement(values: [f64; 2], [before, after]: [String; 2], unit: &str) -> String {
    match before == after {
        true => format!("stays at {after}{unit}"),
        false => format!("{} from {before} to {after}{unit}", if values[1] < values[0] { "falls" } else { "rises" }),
    }
}

pub fn open_with_frequency(trials: &Trials, outcome: &mut Outcome) {
    let Some(agent) = shown_frequency(trials) else { return };
    let name = &*trials.scenario.signals.frequencies[agent].name;
    let mut curves = vec![(if trials.twin.is_some() { "with the faults" } else { name }, &trials.recording)];
    curves.extend(trials.twin.as_ref().map(|twin| ("without them", twin)));
    let mut charts = vec![frequency_chart(trials, agent, &curves)];
    if let Some(flow) = trials.scenario.signal(agent, Role::TieFlow).filter(|_| !trials.scenario.lines.is_empty()) {
        let SignalKind { unit, scale, .. } = trials.scenario.signals.kinds[flow];
        let chart = Chart::new(format!("Tie flow of {name}"), "time (s)", &format!("export ({unit})"));
        charts.push(compared(trials, chart, flow, scale, &curves));
    }
    if let Some((voltage, ratings)) =
        trials.scenario.signal(agent, Role::Voltage).zip(trials.scenario.plant.ratings(agent))
    {
        let chart = Chart::new(
            format!("Voltage of {name}"),
            "time (s)",
            &format!("deviation from {} V (V)", in_full(ratings.voltage)),
        );
        charts.push(compared(trials, chart, voltage, 1.0, &curves));
    }
    outcome.add_file("frequency.svg", charts[0].to_svg());
    outcome.add_file("frequency.csv", charts[0].to_csv());
    outcome.page.opening =
        Some(Section { charts, ..Section::new("", format!("The plots show {}.", trials.first_rollout())) });
}

/// Plots the frequency that the report opens with, from the first rollout of each named recording.
pub fn compared_frequency(trials: &Trials, curves: &[(&str, &Recording)]) -> Option<Chart> {
    shown_frequency(trials).map(|agent| frequency_chart(trials, agent, curves))
}

fn frequency_chart(trials: &Trials, agent: usize, curves: &[(&str, &Recording)]) -> Chart {
    let Frequency { name, state, scale } = &trials.scenario.signals.frequencies[agent];
    let chart = Chart::new(format!("Frequency of {name}"), "time (s)", "frequency deviation (mHz)");
    // An inverter that is off the grid has no error, but still has a frequency to plot.
    let own = trials.scenario.signal(agent, Role::Frequency).filter(|_| trials.scenario.has_voltages());
    compared(trials, chart, own.unwrap_or(*state), 1e3 * scale, curves)
}

fn compared(trials: &Trials, mut chart: Chart, state: usize, scale: f64, curves: &[(&str, &Recording)]) -> Chart {
    // The curves differ in stroke as well as colour, so that they can be told apart in greyscale.
    for (&(name, recording), (colour, stroke)) in curves.iter().zip([(0, Stroke::Solid), (6, Stroke::Dashed)]) {
        chart.draw(name, colour, stroke, recording.outline(state).iter().map(|&(time, value)| (time, scale * value)));
    }
    shade_faults(&mut chart, trials);
    chart
}
