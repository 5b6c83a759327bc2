//! How learning ended, in a sentence or two: the worst news first, and then what to try.

use super::learned::Learned;
use super::verification::ALLOWANCE;
use crate::model::{Scenario, Stability, Stop, Violation};
use crate::numeric::Uncertain;
use crate::output::format::{against, counted, figure, with_interval};

/// A cost this far above the optimum is bad news, whatever the learner thinks.
pub const FAR: f64 = 0.03;

#[derive(Clone, Copy, PartialEq)]
pub enum Tone {
    Good,
    /// Something is not known, or not finished.
    Open,
    Bad,
}

pub struct Verdict {
    pub tone: Tone,
    pub text: String,
}

/// With half of its 95 % interval, like every ± of a report.
pub fn with_error(gap: Uncertain) -> String {
    format!("{} %", with_interval(100.0 * gap.value, 196.0 * gap.error()))
}

pub fn judge_learning(scenario: &Scenario, learned: &Learned) -> Verdict {
    let bad = |text: String| Verdict { tone: Tone::Bad, text };
    let check = &learned.check;
    let by_rollouts = learned.traffic.rollouts > 0;
    let iterations = counted(learned.history.len() as u64, "iteration");
    let effort = if by_rollouts { counted(learned.traffic.rollouts, "rollout") } else { iterations.clone() };
    let checked = if check.exact { "checked exactly" } else { "checked by long rollouts" };
    let more = if by_rollouts { "Raise --budget, or go on with --start DIR." } else { "Raise --iterations." };
    match learned.stop {
        Stop::NoStableStart => {
            return bad(match scenario.linear_model() {
                Some(_) => "Learning found no stable gain. Give one with --start, add links, or raise --budget.",
                None => "Learning found no share of the start gain under which an impulse dies out. A simulator needs a stable start: give one with --start, and check its sign in u = u0 − K (y − y0).",
            }.into());
        }
        Stop::Diverged if learned.broke_down() => {
            let flags = if by_rollouts { "--step or --radius" } else { "--step" };
            return bad(format!(
                "Learning diverged after {iterations}. Lower {flags}, keep K scaled, or use the default method, which needs no settings."
            ));
        }
        Stop::Diverged => {
            return bad(format!(
                "Learning diverged after {effort}: each further step was unstable, so it kept the last stable gain. Try another --start or --seed, or weigh every state in the cost."
            ));
        }
        _ => {}
    }
    let Some(values) = &check.values else {
        let advice = match learned.episode {
            Some(_) if scenario.has_limits() => {
                "It may wind up against the limits once an episode is over: lengthen the episodes, or learn under noise."
            }
            _ => "Check that the cost weighs every state that can grow.",
        };
        return bad(format!("Learning failed: after {effort} the gain is unstable ({checked}). {advice}"));
    };
    if let Some(Violation { name, value, bound }) = scenario.violation(values, &check.bounds, ALLOWANCE) {
        return bad(match learned.stop {
            Stop::BoundOutOfReach => format!(
                "Learning failed: no gain was found that meets the bound of {}. The lowest {name} reached is {}. Raise the bound, or add links.",
                figure(bound),
                figure(value)
            ),
            _ => format!(
                "Learning failed: after {effort} the gain is stable, but its {name} is {} ({checked}). Raise the budget or the bound.",
                against(value, bound, "the bound")
            ),
        });
    }
    let tolerated = |stability| learned.conditions.as_ref().and_then(|costs| costs.first(scenario, stability));
    if let Some(fault) = tolerated(Stability::Unstable) {
        return bad(format!("Learning failed: after {effort} the gain is unstable under the {}. {more}", fault.label));
    }
    let doubtful = tolerated(Stability::Unknown).map(|fault| format!(" under the {}", fault.label));
    if let Some(when) = (check.stability == Stability::Unknown).then(String::new).or(doubtful) {
        let text = format!(
            "It is not known whether the gain learned in {effort} is stable{when}: its cost did not settle in long rollouts. Look at it with `simulate`."
        );
        return Verdict { tone: Tone::Open, text };
    }
    let bounded = if check.bounds.iter().any(Option::is_some) { " that keeps its bounds to 1 %" } else { "" };
    let gain = format!("a stable gain{bounded} ({checked})");
    let costs = learned.mean_cost().zip(learned.optimum.as_ref().map(|optimum| optimum.mean_cost));
    let mean = if learned.conditions.is_some() { "mean " } else { "" };
    let compared = costs.map(|(cost, optimum)| format!("its {mean}cost is {}", against(cost, optimum, "the optimum")));
    let far = compared.clone().filter(|_| costs.is_some_and(|(cost, optimum)| cost > (1.0 + FAR) * optimum));
    let estimate = learned
        .summary
        .gap
        .map(|gap| format!("it estimates that its cost is at least {} above the optimum", with_error(gap)));
    match (learned.stop, far) {
        (Stop::Converged, Some(far)) => bad(format!(
            "Learning settled far from the optimum, after {effort}. It has {gain}, but {far}. That may be a local optimum: try another --start or --seed."
        )),
        (Stop::Converged, None) => {
            let is_full = scenario
                .structure
                .subsystems
                .iter()
                .flat_map(|subsystem| &subsystem.free)
                .all(|free| free.len() == scenario.signals.states);
            let optimum = if is_full
                && scenario.is_fully_measured()
                && !scenario.has_limits()
                && learned.episode.is_none()
                && learned.faults_met.is_empty()
                && learned.conditions.is_none()
            {
                "the optimum"
            } else {
                "a local optimum"
            };
            let (tone, doubt) = match (&learned.optimum, learned.has_no_optimum) {
                (Some(_), _) => (Tone::Good, ""),
                (None, false) => {
                    (Tone::Good, " That is the learner's own judgement, since no formula gives the optimum here.")
                }
                (None, true) => {
                    (Tone::Open, " The model gave no optimum within the bounds, so it is not known how near that is.")
                }
            };
            Verdict { tone, text: format!("Learning converged near {optimum} in {effort}, to {gain}.{doubt}") }
        }
        (_, far) => {
            let is_far = far.is_some() || learned.summary.gap.is_some_and(|gap| gap.value > FAR);
            let remark = compared.or(estimate).map_or(String::new(), |remark| format!(", and {remark}"));
            let text = format!(
                "The budget ran out after {effort}, before learning had converged. It has {gain}{remark}. {more}"
            );
            Verdict { tone: if is_far { Tone::Bad } else { Tone::Open }, text }
        }
    }
}
