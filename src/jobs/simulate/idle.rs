//! Warns of settings that do nothing in a test.

use crate::model::{Effect, Fault, Phase, Scenario, StructuredGain, Tick};
use crate::network::{MessageKind, Route, Traffic};
use crate::output::format::counted;

fn outside(scenario: &Scenario, ticks: Tick) -> String {
    format!("outside the run, which ends at {} s", scenario.seconds(ticks))
}

/// Warns of faults, and of load steps if the test `has_steps`, that begin too late for a test of length `ticks`.
pub fn warn_of_late_events(scenario: &Scenario, ticks: Tick, has_steps: bool) {
    let outside = outside(scenario, ticks);
    for fault in scenario.faults_during(Phase::Test) {
        if fault.window.start >= ticks {
            tracing::warn!("the {} has no effect: it begins {outside}; see --seconds", fault.label);
        } else if let Effect::Trace(trace) = &fault.effect
            && let Some(&(tick, _)) = trace.events.iter().find(|event| event.0 > 0).filter(|event| event.0 >= ticks)
        {
            let at = scenario.seconds(tick);
            tracing::warn!("the {} first changes at {at} s, {outside}; check its times' unit", fault.label);
        } else if let Effect::Trace(trace) = &fault.effect
            && trace.may_end_unnoticed
            && trace.length < ticks.min(fault.window.end)
        {
            let end = scenario.seconds(trace.length);
            tracing::warn!(
                "the {} ends at {end} s, and its last row holds from then on; add `repeat = true` to play it again and again, or `repeat = false` if that is meant",
                fault.label
            );
        }
    }
    if has_steps {
        warn_of_late_steps(scenario, ticks);
    }
}

pub fn warn_of_late_steps(scenario: &Scenario, ticks: Tick) {
    let outside = outside(scenario, ticks);
    let late_steps = scenario.load_steps.iter().filter(|step| step.at >= ticks).count();
    let late_rows = scenario.load_table.ticks.iter().filter(|&&at| at >= ticks).count();
    if late_steps > 0 {
        tracing::warn!("no effect comes of {} {outside}; see --seconds", counted(late_steps as u64, "load step"));
    }
    if late_rows > 0 {
        tracing::warn!("the table of loads has {} {outside}; see --seconds", counted(late_rows as u64, "row"));
    }
}

pub fn warn_of_unseen_swings(scenario: &Scenario) {
    if scenario.microgrids().is_some_and(|microgrids| microgrids.has_long_ticks() && microgrids.substeps().is_none()) {
        tracing::warn!("a tick is so long beside the shortest lag that the nadir is taken only at the ticks");
    }
}

pub fn warn_of_silent_links(scenario: &Scenario, phase: &str, traffic: &Traffic) {
    let is_silent =
        |route: &&Route| route.kind == MessageKind::State && route.counts.delivered == 0 && route.counts.sent > 0;
    let silent: Vec<_> = traffic.routes.iter().filter(is_silent).collect();
    if let [first, others @ ..] = &silent[..] {
        let [from, to] = [first.from, first.to].map(|end| scenario.structure.end_name(end));
        let others = if others.is_empty() { String::new() } else { format!(", nor did {} more", others.len()) };
        tracing::warn!("in the {phase}, the link {from} → {to} never delivered a message{others}");
    }
}

pub fn warn_of_unsent_signals(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) {
    let length = |agent: usize| {
        gain.laws.get(agent).map_or(scenario.structure.subsystems[agent].states.len(), |law| law.message.nrows())
    };
    for fault in faults.iter().filter(|fault| fault.is_between_agents() && !fault.signals.is_empty()) {
        if fault.signals.iter().enumerate().all(|(agent, rows)| rows.is_empty() || rows.start >= length(agent)) {
            tracing::warn!("the {} has no effect, since this controller sends no such value", fault.label);
        }
    }
}
