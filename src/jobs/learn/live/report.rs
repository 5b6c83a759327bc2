//! What one unbroken run adds to the report of `learn`.

use serde::Serialize;

use super::verdict::judge_alarms;
use super::verdict::{LiveRun, advise, judge_success, plant_time, worst_excess};
use crate::coordinator::{SHORTEST_ROLLOUT, bytes_per_rollout};
use crate::historian::{AlarmCause, CostBasis, LiveStage, StageEnd};
use crate::jobs::learn::forecast::USUAL_ROLLOUTS;
use crate::jobs::learn::learned::Learned;
use crate::jobs::learn::report::{Course, CourseSummary, Shortfall};
use crate::jobs::simulate::append_row;
use crate::model::{Scenario, Stability, Violation};
use crate::numeric::{Estimate, round_off};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{against, bytes, capitalised, count, duration, rough, with_ends};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::Figures;
use crate::output::table::{Table, cell};
use crate::output::traffic;
use crate::output::verdict::{Finding, Severity, Verdict};
use crate::runtime::briefing;

/// The most points in the chart of the running cost. Each point is a mean over a span of ticks.
const POINTS: usize = 240;

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: Figures,
    cost_interval: Option<[f64; 2]>,
    cost_basis: Option<&'a str>,
    measured_cost: Option<f64>,
    start_cost: Option<f64>,
    kept_start: bool,
    optimal_cost: Option<f64>,
    stop: &'a str,
    order: Option<usize>,
    alarms: usize,
    faults_not_designed_for: &'a [String],
}

#[derive(Serialize)]
struct EffortSummary {
    learning_cost: LearningCost,
    default_method: DefaultMethodEffort,
}

#[derive(Serialize)]
struct LearningCost {
    mean: f64,
    worst_stage: f64,
    over_result: Option<f64>,
}

#[derive(Serialize)]
struct DefaultMethodEffort {
    rollouts: u64,
    least_plant_seconds: f64,
    bytes: f64,
}

impl Course for LiveRun {
    fn judge_breakdown(learned: &Learned<Self>, scenario: &Scenario, verdict: &mut Verdict) -> bool {
        let Some(failure) = &learned.course.failure else { return false };
        let (time, cause) = (plant_time(learned, scenario), failure.message());
        let kept = if learned.course.assessment.is_start { "the start gain" } else { "the last good gain" };
        verdict.add(Severity::Failure, format!("The run ended after {time}, since {cause}."));
        verdict.add(Severity::Failure, format!("The result is {kept}, and log.csv has the records."));
        true
    }

    fn gain_and_effort(learned: &Learned<Self>, scenario: &Scenario) -> (&'static str, String) {
        let gain = if learned.course.assessment.is_start { "the start gain" } else { "the learned gain" };
        (gain, plant_time(learned, scenario))
    }

    fn broken_bound<'a>(learned: &'a Learned<Self>, scenario: &'a Scenario) -> Option<Violation<'a>> {
        let (violation, is_clear) = worst_excess(learned, scenario)?;
        (is_clear && learned.check.stability == Stability::Stable).then_some(violation)
    }

    fn advise(learned: &Learned<Self>, _: &Scenario, shortfall: Shortfall, finding: &mut Finding) {
        advise(&learned.course, shortfall, finding);
    }

    fn judge_incidents(&self, verdict: &mut Verdict) {
        judge_alarms(self, verdict);
    }

    fn judge_success(learned: &Learned<Self>, scenario: &Scenario, verdict: &mut Verdict) {
        judge_success(learned, scenario, verdict);
    }

    fn show_cost(learned: &Learned<Self>, scenario: &Scenario, outcome: &mut Outcome) -> CourseSummary {
        learned.show_live_cost(scenario, outcome);
        let Self { historian, loads, .. } = &learned.course;
        CourseSummary {
            method: "live",
            load: loads.name(),
            iterations: historian.stages.len(),
            start_halvings: historian.halvings,
        }
    }

    fn show_course(learned: &Learned<Self>, scenario: &Scenario, outcome: &mut Outcome) {
        let learning_cost = learned.show_stages(scenario, outcome);
        let default_method = learned.show_traffic(scenario, outcome);
        outcome.summarise(EffortSummary { learning_cost, default_method });
        outcome.add_file("log.csv", learned.log(scenario));
        if let Some(fitted) = &learned.course.assessment.fitted {
            outcome.add_file("model.toml", fitted.file.to_toml());
        }
    }
}

impl Learned<LiveRun> {
    fn show_live_cost(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let (assessment, cost) = (&self.course.assessment, self.course.assessment.cost());
        let values = assessment.modelled.as_ref().map(|values| Vec::from_iter(values.iter().map(|own| own.0)));
        let bounds = assessment
            .fitted
            .as_ref()
            .map_or(vec![None; self.course.historian.network.constraints.len()], |fitted| fitted.bounds());
        // The risk of an outside plant is estimated only if the network asks for it.
        let has_risk = scenario.outside().is_none_or(|outside| outside.moments.is_some());
        let (basis, source) = match assessment.basis {
            CostBasis::Model => (Some("model"), "by the fitted model"),
            CostBasis::Measured => (Some("measured"), "measured in the last stage"),
            CostBasis::Unknown => (None, ""),
        };
        let mut figures = Figures::new(&self.course.historian.network, values.as_deref(), &bounds);
        (figures.cost, figures.risk) = (cost.map(|(cost, _)| cost), figures.risk.filter(|_| has_risk));
        let optimal_cost = self.optimum.as_ref().map(|optimum| optimum.mean_cost);
        outcome.summarise(Summary {
            figures,
            cost_interval: cost.map(|(_, interval)| interval),
            cost_basis: basis,
            measured_cost: assessment.measured.map(|measured| measured.mean()),
            start_cost: assessment.start_cost,
            kept_start: assessment.is_start,
            optimal_cost,
            stop: if self.course.failure.is_some() { "failed" } else { "time" },
            order: self.course.historian.model.as_ref().map(|model| model.states()),
            alarms: self.course.alarms(),
            faults_not_designed_for: &self.course.left_out,
        });
        if let Some((cost, ends)) = cost {
            let [cost, low, high] = with_ends(cost, ends);
            outcome.card("Cost", cost, format!("per tick, {source}; 95 % interval {low} to {high}"));
        }
        if let Some(start) = assessment.start_cost.filter(|_| !assessment.is_start) {
            let value = if start.is_finite() { rough(start) } else { "unstable".into() };
            outcome.card("Start gain's cost", value, "by the fitted model, and far less certain".into());
        }
        if let Some(exact) = self.check.values.as_ref().filter(|_| self.check.is_exact()) {
            let optimum = optimal_cost.filter(|_| self.conditions.is_none());
            let note = optimum.map_or("from the true model".into(), |optimum| {
                against(exact[0], optimum, "the best nearby gain's cost")
            });
            outcome.card("Exact cost", rough(exact[0]), note);
        }
        for ((constraint, own), bound) in self
            .course
            .historian
            .network
            .constraints
            .iter()
            .zip(assessment.modelled.iter().flatten().skip(1))
            .zip(bounds)
        {
            let Some(bound) = bound else { continue };
            let interval =
                own.1.map_or(String::new(), |[low, high]| format!("; 95 % interval {} to {}", rough(low), rough(high)));
            outcome.card(
                &capitalised(&constraint.name),
                rough(own.0),
                format!("by the fitted model, with a bound of {}{interval}", rough(bound)),
            );
        }
    }

    fn show_stages(&self, scenario: &Scenario, outcome: &mut Outcome) -> LearningCost {
        let (stages, seconds) = (&self.course.historian.stages, |tick: usize| round_off(tick as f64 * scenario.dt));
        let mean =
            Estimate::from_iter(self.course.historian.archive.costs.iter().copied().filter(|cost| !cost.is_nan()))
                .mean();
        let result = self.course.assessment.cost().map(|(cost, _)| cost);
        let worst = stages.iter().map(|stage| stage.cost.mean()).fold(f64::NAN, f64::max);

        let times =
            result.map_or(String::new(), |result| format!(", which is {} times the result's", rough(mean / result)));
        outcome.card(
            "Cost while learning",
            rough(mean),
            format!("per tick, with the dither{times}; {} in the worst stage", rough(worst)),
        );

        let mut file = Table::new(
            0,
            ["iteration", "seconds", "cost", "cost_error", "model_cost", "order", "alarms", "rolled_back"],
        );
        let mut shown = Table::new(
            3,
            ["Until (s)", "Gain", "Alarms", "Measured cost", "Last good gain's cost, by the model", "Order"],
        );
        for (number, LiveStage { ticks, cost, end, alarms, order, model_cost }) in (1..).zip(stages) {
            let (model_cost, order) =
                (model_cost.unwrap_or(f64::NAN), order.map_or(String::new(), |order| order.to_string()));
            let numbers = [seconds(ticks.end), cost.mean(), cost.error(), model_cost].map(cell);
            let counts = [order.clone(), alarms.len().to_string(), u8::from(*end == StageEnd::Dropped).to_string()];
            file.push([number.to_string()].into_iter().chain(numbers).chain(counts));
            let gain = ["the last good one", "a new one, kept", "a new one, dropped"][*end as usize];
            let first = alarms.first().map(|&(tick, cause)| {
                format!("{} at {} s", alarm_cause(scenario, cause), rough(scenario.seconds(tick)))
            });
            let more = if alarms.len() > 1 { format!(", and {} more", alarms.len() - 1) } else { String::new() };
            shown.push([
                rough(seconds(ticks.end)),
                gain.into(),
                first.unwrap_or_default() + &more,
                rough(cost.mean()),
                rough(model_cost),
                order,
            ]);
        }
        outcome.add_file("learning.csv", file.to_csv());

        let (costs, mut chart) =
            (&self.course.historian.archive.costs, Chart::new("Cost during the run", "time (s)", "cost per tick"));
        let span = costs.len().div_ceil(POINTS).max(1);
        let point = |(index, costs): (usize, &[f64])| {
            (seconds(index * span + span / 2), Estimate::from_iter(costs.iter().copied()).mean())
        };
        chart.draw("measured", 5, Stroke::Solid, costs.chunks(span).enumerate().map(point));
        let level =
            |stage: &LiveStage| [stage.ticks.start, stage.ticks.end].map(|tick| (seconds(tick), stage.cost.mean()));
        chart.draw("mean of each stage", 0, Stroke::Solid, stages.iter().flat_map(level));
        chart.levels.extend(result.map(|result| ("result".into(), result)));
        outcome.page.opening = Some(Section { charts: vec![chart], ..Section::default() });
        let note = "After each stage, the historian fits a model to all records so far, and designs a new gain on it. It keeps that gain only if \
                    the next stage's records bear it out. All stages but the first and the last have dither. The order is the model's number of states.";
        outcome.page.sections.push(Section { tables: vec![shown], ..Section::new("Stages", note) });
        LearningCost {
            mean,
            worst_stage: worst,
            over_result: result.map(|result| (mean - result) * self.traffic.ticks as f64),
        }
    }

    fn show_traffic(&self, scenario: &Scenario, outcome: &mut Outcome) -> DefaultMethodEffort {
        let (phase, counts) = (self.phase(scenario), self.traffic.historian());
        let papers_bytes = (bytes_per_rollout(&briefing::outline(scenario, None)) * USUAL_ROLLOUTS as f64).round();
        let papers_seconds = scenario.seconds(SHORTEST_ROLLOUT) * USUAL_ROLLOUTS as f64;

        outcome.page.cards.push(phase.card("Historian's traffic", &counts));

        let mut table = Table::new(
            2,
            ["Method", "Each agent sends", "Plant time", "Bytes in all", "Bytes per second of plant time"],
        );
        let (own_bytes, own_seconds) = (counts.bytes as f64, self.traffic.ticks as f64 * scenario.dt);
        let own = [duration(own_seconds), bytes(own_bytes), rough(own_bytes / own_seconds)];
        table.push(["this run".into(), "its measurements and commands in every tick".into()].into_iter().chain(own));
        let papers = [
            format!("at least {}", duration(papers_seconds)),
            bytes(papers_bytes),
            format!("at most {}", rough(papers_bytes / papers_seconds)),
        ];
        table.push(["the paper's".into(), "a few numbers for each rollout".into()].into_iter().chain(papers));
        let note = format!(
            "The paper's method is the default of `learn`. Its row is computed from the sizes of its messages, for {} rollouts. Both rows \
             leave out the states that the agents send to each other.",
            count(USUAL_ROLLOUTS)
        );
        outcome.page.sections.push(Section { tables: vec![table], ..Section::new("Beside the paper's method", note) });
        outcome.page.sections.push(traffic::section(&[phase]));
        DefaultMethodEffort { rollouts: USUAL_ROLLOUTS, least_plant_seconds: papers_seconds, bytes: papers_bytes }
    }

    /// The recorded signals as CSV, in the form that `identify` reads.
    fn log(&self, scenario: &Scenario) -> Vec<u8> {
        let entries = Vec::from_iter(scenario.signals.recorded());
        let labels = entries.iter().map(|&entry| scenario.signals.labels[entry].as_str());
        let (mut text, mut row) = (Table::new(0, ["time"].into_iter().chain(labels)).to_csv().into_bytes(), Vec::new());
        let at_rest = |entry: usize| scenario.plant.operating_point().get(entry).unwrap_or(&0.0);
        for (tick, signals) in (0..).zip(self.course.historian.archive.log().chunks(entries.len())) {
            row.clear();
            row.push(scenario.seconds(tick));
            row.extend(signals.iter().zip(&entries).map(|(value, &entry)| value + at_rest(entry)));
            append_row(&mut text, &row);
        }
        text
    }
}

fn alarm_cause(scenario: &Scenario, cause: AlarmCause) -> String {
    match cause {
        AlarmCause::Cost | AlarmCause::RisingCost => "the running cost".into(),
        AlarmCause::Bound(signal) => scenario
            .signals
            .recorded()
            .nth(signal)
            .map(|entry| scenario.signals.labels[entry].clone())
            .unwrap_or_default(),
        AlarmCause::Silence => "a silent agent".into(),
    }
}
