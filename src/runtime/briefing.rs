//! Takes from a scenario the little that each role may know.

use std::sync::Arc;

use crate::agent::{Agent, Layout};
use crate::coordinator::NetworkOutline;
use crate::model::{Fault, Role, Scenario, Side, StructuredGain, Subsystem};
use crate::network::{Graph, LinkSpec, down_times};
use crate::protocol::{DitherPlan, DitherSize, EpisodeTask, shrinkage};

/// What one agent is told.
pub fn layout(scenario: &Scenario, index: usize, faults: &[Fault]) -> Layout {
    let subsystem = &scenario.structure.subsystems[index];
    Layout {
        index,
        widths: scenario.structure.widths(index),
        own: scenario.structure.own_port(index),
        free: subsystem.free.clone(),
        policy: scenario.policy,
        down: down_times(faults, index),
        pauses: faults.iter().filter(|fault| scenario.pauses(fault, index)).map(|trip| trip.window.clone()).collect(),
        reference_state: scenario.reference_state(),
    }
}

/// One agent, with its part of the `gain`.
pub fn agent(scenario: &Scenario, index: usize, gain: &StructuredGain, faults: &[Fault], seed: u64) -> Agent {
    Agent::new(layout(scenario, index, faults), gain.rows[index].clone(), seed).with_law(gain.laws.get(index).cloned())
}

/// Each agent's outgoing links, by receiver.
pub fn link_specs(scenario: &Scenario, faults: &[Fault], seed: u64) -> Vec<Vec<Arc<LinkSpec>>> {
    let graph = Graph::new(&scenario.structure, scenario.policy, scenario.ticks_per_second(), faults, seed);
    (0..scenario.structure.subsystems.len()).map(|agent| graph.outgoing(agent)).collect()
}

/// Hands each agent its own among the `sizes`, of which there is one for each input of the plant.
pub fn dither(scenario: &Scenario, sizes: &[DitherSize], seed: u64) -> Arc<DitherPlan> {
    let of_agent = |subsystem: &Subsystem| subsystem.inputs.iter().map(|&input| sizes[input]).collect();
    Arc::new(DitherPlan { seed, sizes: scenario.structure.subsystems.iter().map(of_agent).collect() })
}

/// What the coordinator is told.
pub fn outline(scenario: &Scenario, episode: Option<EpisodeTask>) -> NetworkOutline {
    let subsystems = &scenario.structure.subsystems;
    let dimension = |subsystem: &Subsystem| {
        let entries = subsystem.free.iter().map(Vec::len).sum::<usize>();
        let own = entries.min(subsystem.states.len() * subsystem.inputs.len());
        own as f64 + (entries - own) as f64 / (1.0 + shrinkage(subsystem.hears.len()))
    };
    NetworkOutline {
        entries: subsystems.iter().map(|subsystem| subsystem.free.iter().map(Vec::len).collect()).collect(),
        dimensions: subsystems.iter().map(dimension).collect(),
        neighbours: scenario.signals.has(Role::AceIntegral).then(|| scenario.neighbours()),
        limits: scenario.limits(),
        // An impulse must last until a command is sent.
        control_period: scenario.control_period.max(scenario.instrument_policies[Side::Actuator as usize].every),
        episode,
        conditions: scenario.conditions(),
    }
}
