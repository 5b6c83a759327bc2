//! The outcome of learning from one run.

use serde_json::json;

use super::result::LearnedLive;
use super::verdict::{judge_run, worst_excess};
use crate::coordinator::{SHORTEST_ROLLOUT, bytes_per_rollout};
use crate::historian::{AlarmCause, CostBasis, LiveStage, StageEnd};
use crate::input::gain_to_json;
use crate::jobs::finished::Reported;
use crate::jobs::learn::forecast::USUAL_ROLLOUTS;
use crate::jobs::learn::verdict::Tone;
use crate::jobs::simulate::append_row;
use crate::model::{RISK, Scenario, Stability};
use crate::numeric::{Estimate, round_off};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{against, bytes, capitalised, count, duration, rough, with_ends};
use crate::output::outcome::{Outcome, figures};
use crate::output::page::Section;
use crate::output::table::{Table, cell};
use crate::output::traffic::{self, PhaseTraffic};
use crate::runtime::briefing;

/// The running cost is drawn as so many means.
const POINTS: usize = 240;

impl Reported for LearnedLive {
    fn report(&self, scenario: &Scenario) -> Outcome {
        let mut outcome = Outcome::new("learn", scenario);
        let (verdict, has_failed) = judge_run(scenario, self);
        (outcome.page.alarming, outcome.page.uncertain) = (verdict.tone == Tone::Bad, verdict.tone == Tone::Open);
        (outcome.page.verdict, outcome.failed) = (verdict.text, has_failed);
        self.show_result(scenario, &mut outcome);
        self.show_stages(scenario, &mut outcome);
        self.show_traffic(scenario, &mut outcome);
        outcome.add_file("gain.json", gain_to_json(&self.gain, &scenario.structure));
        outcome.add_file("log.csv", self.log(scenario));
        if let Some(fitted) = &self.assessment.fitted {
            outcome.add_file("model.toml", fitted.file.to_toml());
        }
        self.conditions.iter().for_each(|conditions| conditions.show(scenario, &mut outcome));
        self.robustness.iter().for_each(|robustness| robustness.show(scenario, &mut outcome, "the learned gain"));
        outcome
    }
}

impl LearnedLive {
    fn show_result(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let (assessment, cost) = (&self.assessment, self.assessment.cost());
        let values = assessment.modelled.as_ref().map(|values| Vec::from_iter(values.iter().map(|own| own.0)));
        let bounds = assessment
            .fitted
            .as_ref()
            .map_or(vec![None; self.historian.network.constraints.len()], |fitted| fitted.bounds());
        // The risk of an outside plant is estimated only if the network asks for it.
        let has_risk = scenario.outside().is_none_or(|outside| outside.moments.is_some());
        outcome.add(figures(&self.historian.network, values.as_deref(), &bounds));
        let checked = self.check.as_ref().map(|check| {
            let mut keys = figures(scenario, check.values.as_deref(), &check.bounds);
            (keys["method"], keys["spectral_radius"]) = (json!("exact"), json!(check.spectral_radius));
            keys
        });
        let is_feasible = if worst_excess(scenario, self).is_some() { Stability::Unstable } else { self.stability() };
        let (basis, source) = match assessment.basis {
            CostBasis::Model => (Some("model"), "by the fitted model"),
            CostBasis::Measured => (Some("measured"), "measured in the last stage"),
            CostBasis::Unknown => (None, ""),
        };
        outcome.add(json!({
            "cost": cost.map(|cost| cost.0),
            "risk": outcome.summary[RISK].as_f64().filter(|_| has_risk),
            "cost_interval": cost.map(|cost| cost.1),
            "cost_basis": basis,
            "measured_cost": assessment.measured.map(|measured| measured.mean()),
            "start_cost": assessment.start_cost,
            "kept_start": assessment.is_start,
            "stable": self.stability(),
            "feasible": is_feasible,
            "check": checked,
            "optimal_cost": self.optimal_cost,
            "method": "live",
            "load": self.loads.name(),
            "stop": if self.failure.is_some() { "failed" } else { "time" },
            "iterations": self.historian.stages.len(),
            "plant_seconds": round_off(self.traffic.ticks as f64 * scenario.dt),
            "start_halvings": self.historian.halvings,
            "order": self.historian.model.as_ref().map(|model| model.states()),
            "alarms": self.alarms(),
            "faults_not_designed_for": self.left_out,
        }));
        if let Some((cost, ends)) = cost {
            let [cost, low, high] = with_ends(cost, ends);
            outcome.card("Cost", cost, format!("per tick, {source}; 95 % interval {low} to {high}"));
        }
        if let Some(start) = assessment.start_cost.filter(|_| !assessment.is_start) {
            let value = if start.is_finite() { rough(start) } else { "unstable".into() };
            outcome.card("Start gain's cost", value, "by the fitted model, and far less certain".into());
        }
        if let Some(exact) = self.check.as_ref().and_then(|check| check.values.as_ref()) {
            let optimum = self.optimal_cost.filter(|_| self.conditions.is_none());
            let note = optimum.map_or("from the true model".into(), |optimum| {
                against(exact[0], optimum, "the best nearby gain's cost")
            });
            outcome.card("Exact cost", rough(exact[0]), note);
        }
        for ((constraint, own), bound) in
            self.historian.network.constraints.iter().zip(assessment.modelled.iter().flatten().skip(1)).zip(bounds)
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

    fn show_stages(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let (stages, seconds) = (&self.historian.stages, |tick: usize| round_off(tick as f64 * scenario.dt));
        let (mean, result) = (self.cost_while_learning(), self.assessment.cost().map(|cost| cost.0));
        let worst = stages.iter().map(|stage| stage.cost.mean()).fold(f64::NAN, f64::max);
        outcome.add(json!({ "learning_cost": {
            "mean": mean,
            "worst_stage": worst,
            "over_result": result.map(|result| (mean - result) * self.traffic.ticks as f64),
        }}));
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
            (&self.historian.archive.costs, Chart::new("Cost during the run", "time (s)", "cost per tick"));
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
    }

    fn show_traffic(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let (phase, counts) =
            (PhaseTraffic { name: "learning", scenario, traffic: &self.traffic }, self.traffic.historian());
        let papers_bytes = (bytes_per_rollout(&briefing::outline(scenario, None)) * USUAL_ROLLOUTS as f64).round();
        let papers_seconds = scenario.seconds(SHORTEST_ROLLOUT) * USUAL_ROLLOUTS as f64;
        outcome.add(phase.keys());
        outcome.add(json!({ "default_method": { "rollouts": USUAL_ROLLOUTS, "least_plant_seconds": papers_seconds, "bytes": papers_bytes } }));
        outcome.page.cards.push(phase.card("Historian's traffic", &counts));
        outcome.add_file("messages.csv", traffic::messages_csv(&[phase]));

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
    }

    /// As `identify` reads it.
    fn log(&self, scenario: &Scenario) -> Vec<u8> {
        let entries = Vec::from_iter(scenario.signals.recorded());
        let labels = entries.iter().map(|&entry| scenario.signals.labels[entry].as_str());
        let (mut text, mut row) = (Table::new(0, ["time"].into_iter().chain(labels)).to_csv().into_bytes(), Vec::new());
        let at_rest = |entry: usize| scenario.outside().map_or(0.0, |outside| outside.operating_point[entry]);
        for (tick, signals) in (0..).zip(self.historian.archive.log().chunks(entries.len())) {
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
