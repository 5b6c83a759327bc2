//! Solves the equations of a sparse network of conductances by Kron reduction: one star-mesh transform after another.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

/// A node is a poor pivot if its weights cancel to less than this share of their sizes. It waits until eliminating its
/// neighbours has changed those weights.
const LEAST_PIVOT: f64 = 1e-3;
/// The limit on updates of a weight. A power grid of 100,000 buses needs far fewer.
const MOST_UPDATES: usize = 200_000_000;

pub struct Laplacian {
    /// The nodes, in the order of their elimination.
    stars: Vec<Star>,
    /// For each node, the reference node of its island. That node was eliminated last, and its potential is zero.
    pub islands: Vec<usize>,
}

struct Star {
    centre: usize,
    total: f64,
    /// Each neighbour, and its share of the total weight.
    shares: Vec<(usize, f64)>,
}

impl Laplacian {
    /// Weights may be negative. Returns `None` if the network is too tightly meshed.
    pub fn factorise(nodes: usize, edges: impl Iterator<Item = ([usize; 2], f64)>) -> Option<Self> {
        let mut weights = vec![BTreeMap::<usize, f64>::new(); nodes];
        for ([first, second], weight) in edges.filter(|(ends, _)| ends[0] != ends[1]) {
            *weights[first].entry(second).or_default() += weight;
            *weights[second].entry(first).or_default() += weight;
        }
        let rank = |weights: &BTreeMap<usize, f64>| {
            let (total, size) =
                weights.values().fold((0.0, 0.0), |sums, weight| (sums.0 + weight, sums.1 + weight.abs()));
            (total.abs() < LEAST_PIVOT * size, weights.len())
        };
        let mut waiting: BinaryHeap<_> = (0..nodes).map(|node| Reverse((rank(&weights[node]), node))).collect();
        let (mut stars, mut is_done, mut updates) = (Vec::new(), vec![false; nodes], 0);
        while let Some(Reverse((queued_as, centre))) = waiting.pop() {
            if is_done[centre] || queued_as != rank(&weights[centre]) {
                continue;
            }
            is_done[centre] = true;
            let arms = std::mem::take(&mut weights[centre]);
            updates += arms.len().pow(2);
            if updates > MOST_UPDATES {
                return None;
            }
            let total: f64 = arms.values().sum();
            let shares: Vec<_> = arms.iter().map(|(&node, weight)| (node, weight / total)).collect();
            for (&node, weight) in &arms {
                weights[node].remove(&centre);
                for &(other, share) in shares.iter().filter(|(other, _)| *other != node) {
                    *weights[node].entry(other).or_default() += weight * share;
                }
                waiting.push(Reverse((rank(&weights[node]), node)));
            }
            stars.push(Star { centre, total, shares });
        }
        let mut islands = vec![0; nodes];
        for Star { centre, shares, .. } in stars.iter().rev() {
            islands[*centre] = shares.first().map_or(*centre, |&(neighbour, _)| islands[neighbour]);
        }
        Some(Self { stars, islands })
    }

    /// Turns injections into potentials. Each island's reference node takes up the island's imbalance.
    pub fn solve(&self, mut values: Vec<f64>) -> Vec<f64> {
        for Star { centre, shares, .. } in &self.stars {
            let injection = values[*centre];
            shares.iter().for_each(|&(node, share)| values[node] += share * injection);
        }
        for Star { centre, total, shares } in self.stars.iter().rev() {
            let own = if shares.is_empty() { 0.0 } else { values[*centre] / total };
            values[*centre] = own + shares.iter().map(|&(node, share)| share * values[node]).sum::<f64>();
        }
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flows_balance_the_injections_with_islands_and_weights_that_cancel() {
        let edges = [([0, 1], 2.0), ([1, 2], -2.0), ([2, 3], 5.0), ([3, 0], 1.0), ([0, 2], 3.0), ([4, 5], 4.0)];
        let laplacian = Laplacian::factorise(7, edges.into_iter()).unwrap();
        let mut left = vec![1.0, -3.0, 0.5, 1.5, 2.0, -2.0, 0.0];
        let potentials = laplacian.solve(left.clone());
        for ([first, second], weight) in edges {
            let flow = weight * (potentials[first] - potentials[second]);
            (left[first], left[second]) = (left[first] - flow, left[second] + flow);
        }
        assert!(left.iter().all(|left| left.abs() < 1e-12), "{left:?}");
        assert_eq!(laplacian.islands.chunk_by(|a, b| a == b).map(<[_]>::len).collect::<Vec<_>>(), [4, 2, 1]);
    }
}
