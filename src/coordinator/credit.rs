//! Whose costs judge an agent's perturbation.
//!
//! The total cost is unbiased, but its noise grows with the network. In a large one an agent is
//! judged by the costs near it, which keeps the rollouts needed from growing.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// Up to this many agents, each is judged by the total.
const SMALL: usize = 12;
/// A circle takes in further rings of neighbours while it stays within this size.
const LARGEST_CIRCLE: usize = 16;
const MOST_HOPS: usize = 3;

/// For each agent, its circle.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credit(Vec<Vec<usize>>);

impl Credit {
    pub fn new(roster: &super::Roster) -> Self {
        let agents = roster.entries.len();
        let neighbours = roster.neighbours.as_ref().filter(|_| agents > SMALL);
        Self(
            (0..agents)
                .map(|agent| neighbours.map_or_else(|| (0..agents).collect(), |all| circle(all, agent)))
                .collect(),
        )
    }

    pub fn circle(&self, agent: usize) -> &[usize] {
        &self.0[agent]
    }

    pub fn sum(&self, agent: usize, share: impl Fn(usize) -> f64) -> f64 {
        self.0[agent].iter().map(|&other| share(other)).sum()
    }
}

fn circle(neighbours: &[Vec<usize>], centre: usize) -> Vec<usize> {
    let mut circle: BTreeSet<usize> = neighbours[centre].iter().copied().chain([centre]).collect();
    for _ in 1..MOST_HOPS {
        let mut wider = circle.clone();
        for &next in circle.iter().flat_map(|&member| &neighbours[member]) {
            wider.insert(next);
            if wider.len() > LARGEST_CIRCLE {
                return circle.into_iter().collect();
            }
        }
        circle = wider;
    }
    circle.into_iter().collect()
}
