//! Chooses whose costs judge an agent's perturbation.
//!
//! The total cost is unbiased, but its noise grows with the network. In a large network an agent is judged by the costs
//! near it, which keeps the number of rollouts from growing.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::agents::NetworkOutline;

/// Up to this many agents, each neighbourhood is the whole network.
const SMALL_NETWORK: usize = 12;
/// A neighbourhood grows ring by ring, for up to `MOST_HOPS` hops, while it has at most `LARGEST_NEIGHBOURHOOD` agents.
const MOST_HOPS: usize = 3;
const LARGEST_NEIGHBOURHOOD: usize = 16;

/// For each agent, its neighbourhood.
#[derive(Clone, Serialize, Deserialize)]
pub struct Neighbourhoods(Vec<Vec<Member>>);

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Member {
    agent: usize,
    weight: f64,
    /// Whether the member lies beyond the centre's neighbours.
    is_far: bool,
}

impl Neighbourhoods {
    pub fn new(outline: &NetworkOutline) -> Self {
        let agents = outline.entries.len();
        let Some(neighbours) = outline.neighbours.as_ref().filter(|_| agents > SMALL_NETWORK) else {
            return Self(vec![(0..agents).map(|agent| Member { agent, weight: 1.0, is_far: false }).collect(); agents]);
        };
        // A hub's cost carries the noise of all its neighbours, and says little about any one of them.
        let size = |agent: usize| neighbours[agent].len().max(LARGEST_NEIGHBOURHOOD) as f64;
        let weighed = |centre: usize| {
            let near: BTreeSet<usize> = neighbours[centre].iter().copied().chain([centre]).collect();
            let member =
                |agent| Member { agent, weight: (size(centre) / size(agent)).min(1.0), is_far: !near.contains(&agent) };
            widened(neighbours, near.clone()).into_iter().map(member).collect()
        };
        Self((0..agents).map(weighed).collect())
    }

    pub fn is_hub(&self, agent: usize) -> bool {
        self.0[agent].len() > LARGEST_NEIGHBOURHOOD
    }

    /// The groups in which an agent is perturbed. A hub and its smaller neighbours take turns, or each side's
    /// perturbations would drown the other's.
    pub fn active_groups(&self, agent: usize, groups: usize) -> Range<usize> {
        let is_hub = self.is_hub(agent);
        match self.0[agent].iter().any(|member| !member.is_far && self.is_hub(member.agent) != is_hub) {
            false => 0..groups,
            true if is_hub => 0..groups / 2,
            true => groups / 2..groups,
        }
    }

    pub fn members(&self, agent: usize) -> impl Iterator<Item = usize> {
        self.0[agent].iter().map(|member| member.agent)
    }

    pub fn sum(&self, agent: usize, share: impl Fn(usize) -> f64) -> f64 {
        self.sum_with_far_weight(agent, 1.0, share)
    }

    /// The sum of the members' shares, in which those beyond the agent's neighbours have the weight `far_weight`.
    pub fn sum_with_far_weight(&self, agent: usize, far_weight: f64, share: impl Fn(usize) -> f64) -> f64 {
        let weight = |member: &Member| member.weight * if member.is_far { far_weight } else { 1.0 };
        self.0[agent].iter().map(|member| weight(member) * share(member.agent)).sum()
    }
}

fn widened(neighbours: &[Vec<usize>], mut neighbourhood: BTreeSet<usize>) -> BTreeSet<usize> {
    for _ in 1..MOST_HOPS {
        let mut wider = neighbourhood.clone();
        for &next in neighbourhood.iter().flat_map(|&member| &neighbours[member]) {
            wider.insert(next);
            if wider.len() > LARGEST_NEIGHBOURHOOD {
                return neighbourhood;
            }
        }
        neighbourhood = wider;
    }
    neighbourhood
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::outline;
    use crate::model::adjacency;

    fn of_graph(agents: usize, lines: impl Iterator<Item = [usize; 2]>) -> Neighbourhoods {
        Neighbourhoods::new(&NetworkOutline { neighbours: Some(adjacency(agents, lines)), ..outline(agents) })
    }

    #[test]
    fn a_small_network_is_one_neighbourhood_and_a_long_chain_has_three_hops() {
        let chain = |agents: usize| of_graph(agents, (1..agents).map(|agent| [agent - 1, agent]));
        assert!(chain(12).members(0).eq(0..12) && chain(12).sum_with_far_weight(0, 0.0, |_| 1.0) == 12.0);
        assert!(chain(100).members(50).eq(47..=53) && chain(100).sum_with_far_weight(50, 0.5, |_| 1.0) == 5.0);
    }

    #[test]
    fn a_hub_and_its_leaves_take_turns() {
        let star = of_graph(30, (1..30).map(|leaf| [0, leaf]));
        assert_eq!([star.active_groups(0, 12), star.active_groups(7, 12)], [0..6, 6..12]);
    }
}
