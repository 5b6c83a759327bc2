//! All that the coordinator is told about the network. There is no place in it for A, B or a gain.

use crate::model::{Limit, Tick};
use crate::protocol::EpisodeTask;

pub struct NetworkOutline {
    /// For each agent and each of its inputs, the number of free entries of K.
    pub entries: Vec<Vec<usize>>,
    /// For each agent, how many entries its perturbations amount to. A hub's count for less than they are.
    pub dimensions: Vec<f64>,
    /// Who is next to whom, by a link or a tie-line. Of a general plant that is not known.
    pub neighbours: Option<Vec<Vec<usize>>>,
    /// One for each quantity after the cost.
    pub limits: Vec<Limit>,
    /// The ticks for which a command is held.
    pub control_period: Tick,
    pub episode: Option<EpisodeTask>,
}

impl NetworkOutline {
    pub fn quantities(&self) -> usize {
        1 + self.limits.len()
    }
}
