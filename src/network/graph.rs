use std::sync::Arc;

use petgraph::graph::{DiGraph, NodeIndex};

use crate::lanes::{Key, Purpose};
use crate::scenario::{Fault, Structure};

/// A directed link, as it stays from one rollout to the next.
#[derive(Clone, Debug)]
pub struct Wire {
    pub to: usize,
    /// The sender's position among the agents that `to` hears.
    pub port: usize,
    /// The faults that strike it, each with the key of its random streams here.
    pub faults: Vec<(Arc<Fault>, Key)>,
}

/// Who may send to whom. A node's index is the agent's.
pub struct Graph(DiGraph<(), Wire>);

impl Graph {
    pub fn new(structure: &Structure, faults: &[Fault], seed: u64) -> Self {
        let faults: Vec<_> = faults.iter().cloned().map(Arc::new).collect();
        let mut graph = DiGraph::new();
        let nodes: Vec<_> = structure.seats.iter().map(|_| graph.add_node(())).collect();
        for [from, to] in structure.links() {
            let port = structure.seats[to].hears.partition_point(|&other| other < from);
            let key = Key::new(seed, Purpose::Fault).with(from as u64).with(to as u64);
            let striking = faults.iter().enumerate().filter(|(_, fault)| fault.strikes([from, to]));
            let faults = striking.map(|(index, fault)| (fault.clone(), key.with(index as u64))).collect();
            graph.add_edge(nodes[from], nodes[to], Wire { to, port, faults });
        }
        Self(graph)
    }

    /// An agent's outgoing links, by receiver.
    pub fn outgoing(&self, agent: usize) -> Vec<Wire> {
        let mut wires: Vec<_> = self.0.edges(NodeIndex::new(agent)).map(|edge| edge.weight().clone()).collect();
        wires.sort_by_key(|wire| wire.to);
        wires
    }
}
