//! What a gradient descent adds to the report of `learn`.

use serde::Serialize;

use super::descent_verdict;
use super::learned::{Descent, Learned};
use super::report::{Course, CourseSummary, Shortfall};
use super::settings::Method;
use super::verification::ALLOWANCE;
use crate::jobs::robustness::Mending;
use crate::model::{Constraint, Iteration, RISK, Scenario, Stop, Violation};
use crate::numeric::{Estimate, Uncertain};
use crate::output::chart::{Chart, Stroke};
use crate::output::format::{against, capitalised, counted, figure, in_full, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::Figures;
use crate::output::table::{Table, cell};
use crate::output::traffic;
use crate::output::verdict::JobOption;
use crate::output::verdict::{Finding, Verdict};
use crate::protocol::Loads;

/// A curve is thinned to about this many points.
const MOST_POINTS: usize = 600;

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    measured: Figures,
    cost_error: f64,
    risk_error: Option<f64>,
    optimal_cost: Option<f64>,
    gap: Option<f64>,
    gap_error: Option<f64>,
    multiplier: Option<f64>,
    multipliers: &'a [f64],
    episode_seconds: Option<f64>,
    stop: Stop,
    #[serde(skip_serializing_if = "Option::is_none")]
    ignores_limits: Option<bool>,
}

impl Course for Descent {
    fn judge_breakdown(learned: &Learned, scenario: &Scenario, verdict: &mut Verdict) -> bool {
        descent_verdict::judge_breakdown(learned, scenario, verdict).is_some()
    }

    fn gain_and_effort(learned: &Learned, _: &Scenario) -> (&'static str, String) {
        ("the gain", descent_verdict::effort(learned))
    }

    fn broken_bound<'a>(learned: &'a Learned, scenario: &'a Scenario) -> Option<Violation<'a>> {
        scenario.violation(learned.check.values.as_ref()?, &learned.check.bounds, ALLOWANCE)
    }

    fn advise(learned: &Learned, scenario: &Scenario, shortfall: Shortfall, finding: &mut Finding) {
        descent_verdict::advise(learned, scenario, shortfall, finding);
    }

    fn judge_success(learned: &Learned, scenario: &Scenario, verdict: &mut Verdict) {
        descent_verdict::judge_success(learned, scenario, verdict);
    }

    fn show_cost(learned: &Learned, scenario: &Scenario, outcome: &mut Outcome) -> CourseSummary {
        let (check, Descent { method, episode, stop, history, measured, learner, .. }) =
            (&learned.check, &learned.course);
        let means: Vec<f64> = measured.iter().map(Estimate::mean).collect();
        outcome.summarise(Summary {
            measured: Figures::new(scenario, Some(&means), &check.bounds),
            cost_error: measured[0].error(),
            risk_error: scenario.of_risk(&measured[1..]).map(|risk| risk.error()),
            optimal_cost: learned.optimum.as_ref().map(|optimum| optimum.values[0]),
            gap: learner.gap.map(|gap| gap.value),
            gap_error: learner.gap.map(Uncertain::error),
            multiplier: scenario.of_risk(&learner.multipliers),
            multipliers: &learner.multipliers,
            episode_seconds: episode.map(|episode| scenario.seconds(episode.ticks)),
            stop: *stop,
            ignores_limits: check.is_exact().then(|| check.omissions.has_limits()),
        });
        if let Some(values) = &check.values {
            let note = match (learned.optimum.as_ref().filter(|_| learned.conditions.is_none()), episode) {
                (Some(optimum), _) => {
                    format!("in the steady state; {}", against(values[0], optimum.values[0], "the optimum"))
                }
                (_, Some(episode)) => {
                    let from = if scenario.has_load_steps() {
                        "rest with the load steps"
                    } else {
                        "the simulator's own starts"
                    };
                    format!("per tick, in {} s from {from}", in_full(scenario.seconds(episode.ticks)))
                }
                _ => "per tick, in the steady state".into(),
            };
            outcome.card("Cost", if check.is_exact() { figure(values[0]) } else { rough(values[0]) }, note);
            outcome.constraint_cards(scenario, values, &check.bounds);
        }
        let load = episode.map_or(Loads::Noise, |episode| episode.loads).name();
        CourseSummary { method: method.name(), load, iterations: history.len(), start_halvings: learner.halvings }
    }

    fn show_course(learned: &Learned, scenario: &Scenario, outcome: &mut Outcome) {
        show_effort(learned, scenario, outcome);
        if learned.traffic.rollouts > 0 {
            let phase = learned.phase(scenario);
            outcome.page.cards.push(phase.card("State traffic", &learned.traffic.state()));
            outcome.page.cards.push(phase.card("Coordination", &learned.traffic.coordination()));
            outcome.page.sections.push(traffic::section(&[phase]));
        }
        outcome.page.sections.push(learning_section(scenario, learned));
    }

    fn mending(&self) -> Mending {
        match self.method {
            Method::Paired => Mending::Learning,
            Method::OnePoint(_) => {
                Mending::Replacing(JobOption::ESTIMATOR.with("one-point"), Some(JobOption::ESTIMATOR.with("paired")))
            }
            Method::Gdmax { .. } => {
                Mending::Replacing(JobOption::METHOD.with("gdmax"), Some(JobOption::METHOD.with("sgdmax")))
            }
        }
    }

    fn has_gain(&self) -> bool {
        self.stop != Stop::NoStableStart
    }

    fn optimal_mean(learned: &Learned) -> Option<f64> {
        Some(learned.optimum.as_ref().map_or(f64::NAN, |optimum| optimum.mean_cost))
    }
}

/// Adds the plant time that learning took, the optimality gap that remains, and `learning.csv`.
pub fn show_effort(learned: &Learned, scenario: &Scenario, outcome: &mut Outcome) {
    if learned.traffic.rollouts > 0 {
        let hours = learned.traffic.ticks as f64 * scenario.dt / 3600.0;
        let note = format!("simulated in {}", counted(learned.traffic.rollouts, "rollout"));
        outcome.card("Plant time", format!("{} h", rough(hours)), note);
    }
    // Beyond a bound, the optimum may well cost more than the gain.
    if let Some(gap) = learned.course.learner.gap.filter(|_| learned.succeeded()) {
        let note = "the learner's own estimate; the true gap may be many times as large";
        outcome.card("Gap left", descent_verdict::with_error(gap), note.into());
    }
    outcome.add_file("learning.csv", history(scenario, &learned.course.history).to_csv());
}

fn history(scenario: &Scenario, history: &[Iteration]) -> Table {
    let mut headings = ["iteration", "rollouts", "cost"].map(String::from).to_vec();
    for Constraint { name, .. } in &scenario.constraints {
        headings.extend(match name == RISK {
            true => [RISK, "multiplier"].map(String::from),
            false => ["value", "multiplier"].map(|what| format!("{name}.{what}")),
        });
    }
    let mut table = Table::new(0, headings.into_iter().chain(["rolled_back".into()]));
    for (index, iteration) in history.iter().enumerate() {
        let constraints = iteration.values[1..]
            .iter()
            .zip(&iteration.multipliers)
            .flat_map(|(&value, &multiplier)| [value, multiplier]);
        let numbers = [iteration.values[0]].into_iter().chain(constraints).map(cell);
        let counts = [(index + 1).to_string(), iteration.rollouts.to_string()];
        table.push(counts.into_iter().chain(numbers).chain([u8::from(iteration.rolled_back).to_string()]));
    }
    table
}

pub fn learning_section(scenario: &Scenario, learned: &Learned) -> Section {
    let history = &learned.course.history;
    let rollbacks = history.iter().filter(|iteration| iteration.rolled_back).count() as u64;
    let mut section = Section::new(
        "Learning",
        format!(
            "Learning took {}, with {}. An iteration measures the gain in short rollouts, so its cost can lie below the \
             optimum. The multiplier λ is the price that the learner puts on a quantity, to keep it at its bound.",
            counted(history.len() as u64, "iteration"),
            counted(rollbacks, "rollback")
        ),
    );
    if learned.course.learner.halvings > 0 {
        section.notes.push(format!(
            "The start gain ran away, and was halved {}.",
            counted(learned.course.learner.halvings.into(), "time")
        ));
    }
    let curve = |title: String, unit: &str, value: &dyn Fn(&Iteration) -> f64, level: Option<(&str, f64)>| {
        let by_rollouts = learned.traffic.rollouts > 0;
        let mut chart = Chart::new(title, if by_rollouts { "rollouts" } else { "iterations" }, unit);
        let kept = history.iter().filter(|iteration| !iteration.rolled_back);
        let points: Vec<_> = kept
            .zip(1..)
            .map(|(iteration, index)| (if by_rollouts { iteration.rollouts } else { index } as f64, value(iteration)))
            .collect();
        let mut mean = 0.0;
        let running = points.iter().enumerate().map(|(index, &(x, y))| {
            mean += (y - mean) * (8.0 / (index as f64 + 8.0));
            (x, mean)
        });
        let stride = points.len().div_ceil(MOST_POINTS).max(1);
        chart.draw("iteration", 5, Stroke::Dots, points.iter().copied().step_by(stride));
        chart.draw("running mean", 0, Stroke::Solid, running.collect::<Vec<_>>().into_iter().step_by(stride));
        chart.levels.extend(level.filter(|(_, level)| level.is_finite()).map(|(name, level)| (name.into(), level)));
        chart
    };
    let optimum = learned.optimum.as_ref().map(|optimum| ("optimum", optimum.mean_cost));
    section.charts.push(curve("Cost".into(), "cost per tick", &|iteration| iteration.values[0], optimum));
    for (index, (constraint, bound)) in scenario.constraints.iter().zip(&learned.check.bounds).enumerate() {
        let name = &constraint.name;
        let level = bound.map(|bound| ("bound", bound));
        section.charts.push(curve(
            capitalised(name),
            &format!("{name} per tick"),
            &|iteration| iteration.values[index + 1],
            level,
        ));
        if bound.is_some() {
            let unit = format!("λ (cost per unit of {name})");
            section.charts.push(curve(
                format!("Multiplier of {name}"),
                &unit,
                &|iteration| iteration.multipliers[index],
                None,
            ));
        }
    }
    section
}
