//! Who may send to whom, and the faults on each link.

use std::ops::Range;
use std::sync::Arc;

use petgraph::graph::{DiGraph, NodeIndex};
use serde::{Deserialize, Serialize};

use crate::model::{Effect, End, Fault, Policy, Side, Structure, Tick, Turn};
use crate::numeric::{Key, LaneSet, Purpose, sort_by};
use crate::protocol::Plan;

/// A directed link, as it stays from one rollout to the next.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkSpec {
    pub from: usize,
    pub to: usize,
    /// The sender's position among the agents that `to` hears.
    pub port: usize,
    pub policy: Policy,
    pub ticks_per_second: Tick,
    pub faults: Vec<LinkFault>,
    pub receiver_down: Vec<Range<Tick>>,
}

impl LinkSpec {
    pub fn is_faultless(&self) -> bool {
        self.faults.is_empty() && self.receiver_down.is_empty()
    }
}

/// A fault as one link knows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkFault {
    pub effect: Effect,
    pub window: Range<Tick>,
    /// The rows of a message that the fault falsifies.
    pub signals: Range<usize>,
    /// The key of the fault's random streams on this link.
    pub key: Key,
    pub turn: Option<Turn>,
}

/// Who may send to whom. A node's index is the agent's.
pub struct Graph(DiGraph<(), Arc<LinkSpec>>);

impl Graph {
    pub fn new(structure: &Structure, policy: Policy, ticks_per_second: Tick, faults: &[Fault], seed: u64) -> Self {
        let mut graph = DiGraph::new();
        let nodes: Vec<_> = structure.subsystems.iter().map(|_| graph.add_node(())).collect();
        for [from, to] in structure.links() {
            let spec = LinkSpec {
                from,
                to,
                port: structure.subsystems[to].hears.partition_point(|&other| other < from),
                policy,
                ticks_per_second,
                faults: faults_on(faults, [Some(from), Some(to)], seed),
                receiver_down: down_times(faults, to),
            };
            graph.add_edge(nodes[from], nodes[to], Arc::new(spec));
        }
        Self(graph)
    }

    /// An agent's outgoing links, by receiver.
    pub fn outgoing(&self, agent: usize) -> Vec<Arc<LinkSpec>> {
        let mut link_specs: Vec<_> = self.0.edges(NodeIndex::new(agent)).map(|edge| edge.weight().clone()).collect();
        sort_by(&mut link_specs, |a, b| a.to.cmp(&b.to));
        link_specs
    }
}

pub fn down_times(faults: &[Fault], agent: usize) -> Vec<Range<Tick>> {
    faults
        .iter()
        .filter(|fault| fault.crashes(agent) && fault.turn.is_none())
        .map(|fault| fault.window.clone())
        .collect()
}

impl LinkFault {
    /// The lanes that the fault strikes in a block of these `rollouts`.
    pub fn lanes(&self, plan: &Plan, rollouts: Range<usize>) -> LaneSet {
        let Some(Turn { condition, conditions }) = self.turn else { return LaneSet::first(rollouts.len()) };
        (0..rollouts.len()).filter(|lane| plan.condition(rollouts.start + lane, conditions) == condition).collect()
    }

    /// `index` is the fault's position among those that apply, and `ends` tell this path from all others.
    fn new((index, fault): (usize, &Fault), sender: End, ends: [u64; 2], seed: u64) -> Self {
        Self {
            effect: if fault.effect == Effect::Crash { Effect::Cut } else { fault.effect.clone() },
            turn: fault.turn,
            window: fault.window.clone(),
            signals: sender.and_then(|sender| fault.signals.get(sender)).cloned().unwrap_or_default(),
            key: Key::new(seed, Purpose::Fault).with(ends[0]).with(ends[1]).with(index as u64),
        }
    }
}

pub fn faults_on(faults: &[Fault], link: [End; 2], seed: u64) -> Vec<LinkFault> {
    let keyed = |(index, fault): (usize, &Fault)| {
        let mut ends = link.map(|end| end.map_or(u64::MAX, |agent| agent as u64));
        if fault.strikes_together {
            ends = [u64::MAX; 2];
        } else if matches!(fault.effect, Effect::Markov { outage: true, .. }) {
            ends = [ends[0].min(ends[1]), ends[0].max(ends[1])];
        }
        LinkFault::new((index, fault), link[0], ends, seed)
    };
    faults.iter().enumerate().filter(|(_, fault)| fault.strikes(link)).map(keyed).collect()
}

pub fn instrument_faults(faults: &[Fault], side: Side, agent: usize, seed: u64) -> Vec<LinkFault> {
    let ends = [agent as u64, u64::MAX - 1 - side as u64];
    let striking = faults.iter().enumerate().filter(|(_, fault)| fault.strikes_instrument(side, agent));
    striking.map(|fault| LinkFault::new(fault, Some(agent), ends, seed)).collect()
}
