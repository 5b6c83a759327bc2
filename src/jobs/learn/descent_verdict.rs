//! How a gradient descent has ended, and what to try if it has ended badly.

use super::learned::Learned;
use super::report::{FAR, Shortfall};
use super::verification::ALLOWANCE;
use crate::analysis::Omissions;
use crate::model::{Scenario, Stop, Violation};
use crate::numeric::Uncertain;
use crate::output::format::{against, counted, figure, with_interval};
use crate::output::verdict::{Finding, JobOption, Severity, Verdict};

/// The gap with half of its 95 % interval, like every ± of a report.
pub fn with_error(gap: Uncertain) -> String {
    format!("{} %", with_interval(100.0 * gap.value, 196.0 * gap.error()))
}

pub fn effort(learned: &Learned) -> String {
    match learned.traffic.rollouts {
        0 => counted(learned.course.history.len() as u64, "iteration"),
        rollouts => counted(rollouts, "rollout"),
    }
}

fn advise_more_effort(learned: &Learned, finding: &mut Finding) {
    match learned.traffic.rollouts {
        0 => finding.advise("Raise {}.", [JobOption::ITERATIONS]),
        _ => finding.advise("Raise {}, or go on with {}.", [JobOption::BUDGET, JobOption::START.with("DIR")]),
    }
}

/// Returns `None` if the descent has ended in an orderly way.
pub fn judge_breakdown(learned: &Learned, scenario: &Scenario, verdict: &mut Verdict) -> Option<()> {
    match learned.course.stop {
        Stop::Converged | Stop::Budget => return None,
        Stop::NoStableStart if scenario.plant.capabilities().discounting => verdict
            .add(Severity::Failure, "Learning found no stable gain.")
            .advise("Give one with {}, add links, or raise {}.", [JobOption::START, JobOption::BUDGET]),
        Stop::NoStableStart => {
            let sentence = "Learning found no share of the start gain under which an impulse dies out.";
            let advice =
                "A simulator needs a stable start: give one with {}, and check its sign in u = u0 − K (y − y0).";
            verdict.add(Severity::Failure, sentence).advise(advice, [JobOption::START]);
        }
        Stop::Diverged if learned.broke_down() => {
            let iterations = counted(learned.course.history.len() as u64, "iteration");
            let finding = verdict.add(Severity::Failure, format!("Learning diverged after {iterations}."));
            let otherwise = "keep K scaled, or use the default method, which needs no settings.";
            match learned.traffic.rollouts {
                0 => finding.advise(&format!("Lower {{}}, {otherwise}"), [JobOption::STEP]),
                _ => finding.advise(&format!("Lower {{}} or {{}}, {otherwise}"), [JobOption::STEP, JobOption::RADIUS]),
            }
        }
        Stop::Diverged => {
            let effort = effort(learned);
            let sentence = format!(
                "Learning diverged after {effort}: each further step was unstable, so it kept the last stable gain."
            );
            let advice = "Try another {} or {}, or weigh every state in the cost.";
            verdict.add(Severity::Failure, sentence).advise(advice, [JobOption::START, JobOption::SEED]);
        }
        Stop::BoundOutOfReach => {
            let check = &learned.check;
            let Violation { name, value, bound } =
                scenario.violation(check.values.as_ref()?, &check.bounds, ALLOWANCE)?;
            let [value, bound] = [value, bound].map(figure);
            verdict
                .add(Severity::Failure, format!("Learning failed: no gain was found that meets the bound of {bound}."));
            let lowest = verdict.add(Severity::Failure, format!("The lowest {name} reached is {value}."));
            lowest.advise("Raise the bound, or add links.", []);
        }
    }
    Some(())
}

pub fn advise(learned: &Learned, scenario: &Scenario, shortfall: Shortfall, finding: &mut Finding) {
    let advice = match shortfall {
        Shortfall::Unstable if learned.course.episode.is_some() && Omissions::of(scenario).has_limits() => {
            "It may wind up against the limits once an episode is over: lengthen the episodes, or learn under noise."
        }
        Shortfall::Unstable => "Check that the cost weighs every state that can grow.",
        Shortfall::OverBound => "Raise the budget or the bound.",
        Shortfall::UnstableUnderFault => return advise_more_effort(learned, finding),
        Shortfall::StabilityUnknown => "Look at it with `simulate`.",
    };
    finding.advise(advice, []);
}

pub fn judge_success(learned: &Learned, scenario: &Scenario, verdict: &mut Verdict) {
    let (course, effort) = (&learned.course, effort(learned));
    let bounded = if learned.check.bounds.iter().any(Option::is_some) { " that keeps its bounds to 1 %" } else { "" };
    let gain = format!("a stable gain{bounded} ({})", learned.check.description());
    let costs = learned.mean_cost().zip(learned.optimum.as_ref().map(|optimum| optimum.mean_cost));
    let mean = if learned.conditions.is_some() { "mean " } else { "" };
    let compared = costs.map(|(cost, optimum)| format!("its {mean}cost is {}", against(cost, optimum, "the optimum")));
    let is_far = costs.is_some_and(|(cost, optimum)| cost > (1.0 + FAR) * optimum);
    if course.stop != Stop::Converged {
        let is_far = is_far || course.learner.gap.is_some_and(|gap| gap.value > FAR);
        let severity = if is_far { Severity::Alarm } else { Severity::Doubt };
        let estimate = |gap| format!("it estimates that its cost is at least {} above the optimum", with_error(gap));
        let remark =
            compared.or(course.learner.gap.map(estimate)).map_or(String::new(), |remark| format!(", and {remark}"));
        verdict.add(severity, format!("The budget ran out after {effort}, before learning had converged."));
        advise_more_effort(learned, verdict.add(severity, format!("It has {gain}{remark}.")));
    } else if let Some(far) = compared.filter(|_| is_far) {
        verdict.add(Severity::Alarm, format!("Learning settled far from the optimum, after {effort}."));
        let finding = verdict.add(Severity::Alarm, format!("It has {gain}, but {far}."));
        finding.advise("That may be a local optimum: try another {} or {}.", [JobOption::START, JobOption::SEED]);
    } else {
        let optimum = if has_one_optimum(learned, scenario) { "the optimum" } else { "a local optimum" };
        verdict.add(Severity::Answer, format!("Learning converged near {optimum} in {effort}, to {gain}."));
        if course.has_no_optimum {
            verdict.add(
                Severity::Doubt,
                "The model gave no optimum within the bounds, so it is not known how near that is.",
            );
        } else if learned.optimum.is_none() {
            verdict.add(Severity::Answer, "That is the learner's own judgement, since the optimum is not known here.");
        }
    }
}

/// Only plain LQR, with K free on every state, has no local optimum but the global one.
fn has_one_optimum(learned: &Learned, scenario: &Scenario) -> bool {
    let mut rows = scenario.structure.subsystems.iter().flat_map(|subsystem| &subsystem.free);
    rows.all(|free| free.len() == scenario.signals.states)
        && scenario.is_fully_measured()
        && !Omissions::of(scenario).has_limits()
        && learned.course.episode.is_none()
        && learned.faults_met.is_empty()
        && learned.conditions.is_none()
}
