//! Solves the nodal equations Y V = I of a circuit by sparse elimination, in the order of least degree (Tinney and
//! Walker, 1967). Y is symmetric, and its pattern is worked out once for all of its values.

use std::collections::{BTreeMap, BTreeSet};

use super::phasor::{Phasor, Real};

/// The values of Y are one list. It has the diagonal first, by node.
#[derive(Debug)]
pub struct NodalPattern {
    pub entries: usize,
    /// The entry between two nodes, of which the lower comes first.
    between: BTreeMap<[usize; 2], usize>,
    pivots: Vec<Pivot>,
}

#[derive(Debug)]
struct Pivot {
    node: usize,
    /// Each neighbour that is eliminated later, and the entry that joins the two.
    neighbours: Vec<[usize; 2]>,
    /// Each entry that this elimination changes, and the two entries whose product does so.
    updates: Vec<[usize; 3]>,
}

impl NodalPattern {
    pub fn new(nodes: usize, branches: &[[usize; 2]]) -> Self {
        let (mut between, mut adjacent) = (BTreeMap::new(), vec![BTreeSet::new(); nodes]);
        let mut entry = |a: usize, b: usize| {
            let next = nodes + between.len();
            if a == b { a } else { *between.entry([a.min(b), a.max(b)]).or_insert(next) }
        };
        for &[a, b] in branches {
            adjacent[a].insert(b);
            adjacent[b].insert(a);
        }
        let (mut left, mut pivots) = (BTreeSet::from_iter(0..nodes), Vec::new());
        while let Some(node) = left.iter().copied().min_by_key(|&node| adjacent[node].len()) {
            left.remove(&node);
            let later = std::mem::take(&mut adjacent[node]);
            let neighbours = Vec::from_iter(later.iter().map(|&other| [other, entry(node, other)]));
            let mut updates = Vec::new();
            for (position, &[a, first]) in neighbours.iter().enumerate() {
                adjacent[a].remove(&node);
                adjacent[a].extend(later.iter().filter(|&&other| other != a));
                updates.extend(neighbours[position..].iter().map(|&[b, second]| [entry(a, b), first, second]));
            }
            pivots.push(Pivot { node, neighbours, updates });
        }
        Self { entries: nodes + between.len(), between, pivots }
    }

    /// The entry between the two ends of one of the branches.
    pub fn entry(&self, [a, b]: [usize; 2]) -> usize {
        self.between[&[a.min(b), a.max(b)]]
    }

    /// Replaces Y by its factors L D Lᵀ, with the inverse of D on the diagonal.
    #[inline(always)]
    pub fn factorise<T: Real>(&self, values: &mut [Phasor<T>]) {
        for Pivot { node, neighbours, updates } in &self.pivots {
            let inverse = values[*node].inverse();
            values[*node] = inverse;
            for &[changed, first, second] in updates {
                values[changed] = values[changed] - values[first] * values[second] * inverse;
            }
            for &[_, entry] in neighbours {
                values[entry] = values[entry] * inverse;
            }
        }
    }

    /// Replaces the current into each node by that node's voltage.
    #[inline(always)]
    pub fn solve<T: Real>(&self, factors: &[Phasor<T>], nodes: &mut [Phasor<T>]) {
        for Pivot { node, neighbours, .. } in &self.pivots {
            for &[other, entry] in neighbours {
                nodes[other] = nodes[other] - factors[entry] * nodes[*node];
            }
        }
        for Pivot { node, neighbours, .. } in self.pivots.iter().rev() {
            let mut voltage = nodes[*node] * factors[*node];
            for &[other, entry] in neighbours {
                voltage = voltage - factors[entry] * nodes[other];
            }
            nodes[*node] = voltage;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{Complex, ComplexMatrix, Pack};

    #[test]
    fn a_meshed_circuit_has_the_voltages_of_the_dense_equations() {
        let branches = Vec::from_iter((0..9).flat_map(|node| [[node, (node + 1) % 9], [node, (node + 4) % 9]]));
        let pattern = NodalPattern::new(9, &branches);
        let mut dense = ComplexMatrix::identity(9, 9);
        for (number, &[a, b]) in branches.iter().enumerate() {
            let admittance = Complex::new(1.0 + number as f64, -3.0);
            [(a, a, 1.0), (b, b, 1.0), (a, b, -1.0), (b, a, -1.0)]
                .into_iter()
                .for_each(|(row, column, sign)| dense[(row, column)] += admittance * sign);
        }
        let mut values = vec![Phasor::<Pack>::zero(); pattern.entries];
        (0..9).for_each(|node| values[node] = Phasor::constant(dense[(node, node)]));
        branches.iter().for_each(|&[a, b]| values[pattern.entry([a, b])] = Phasor::constant(dense[(a, b)]));
        let currents = ComplexMatrix::from_fn(9, 1, |node, _| Complex::cis(node as f64));
        let mut nodes = Vec::from_iter(currents.iter().map(|&current| Phasor::constant(current)));
        pattern.factorise(&mut values);
        pattern.solve(&values, &mut nodes);
        let voltages = ComplexMatrix::from_fn(9, 1, |node, _| Complex::new(nodes[node].re.0[0], nodes[node].im.0[0]));
        assert!((dense * voltages - currents).norm() < 1e-12);
    }
}
