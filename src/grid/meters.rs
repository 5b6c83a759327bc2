//! Adds up each agent's share of the cost and of each constrained quantity.

use std::ops::Range;

use super::dynamics::Integral;
use crate::lanes::{Lanes, Pack, Panels, Simd, add_squares, add_weighted_squares};
use crate::math::{Sparse, pruned};
use crate::scenario::{Plant, Quantity};

/// Terms that are taken for all chunks before the next ones, while their factors are in cache.
const TILE: usize = 64;

/// There is a meter for each quantity and agent, numbered quantity × agents + agent.
pub struct Meters {
    quantities: usize,
    count: usize,
    /// A meter, and its terms that are a weight times the square of one entry.
    plain: Vec<(usize, Vec<(usize, f64)>)>,
    mixed: Terms,
    /// For a plant whose step is not stored: Q, Γ', and the terms whose factors act on Γ'Q x.
    held: Option<(Panels, Integral, Terms)>,
    states: usize,
}

/// Factors, and the meter and slope of each.
struct Terms(Panels, Vec<(usize, f64)>);

impl Meters {
    pub fn new(plant: &Plant, quantities: &[&Quantity], agents: usize) -> Self {
        let count = quantities.len() * agents;
        let (mut plain, mut groups) = (vec![Vec::new(); count], [(Vec::new(), Vec::new()), (Vec::new(), Vec::new())]);
        for (index, quantity) in quantities.iter().enumerate() {
            let (entries, terms) = &mut groups[usize::from(quantity.is_held)];
            for (term, (&owner, &slope)) in quantity.owners.iter().zip(&quantity.slopes).enumerate() {
                let meter = index * agents + owner;
                match quantity.factors.row(term) {
                    [] => {}
                    &[(entry, factor)] if slope == 0.0 && !quantity.is_held => {
                        plain[meter].push((entry, factor * factor))
                    }
                    row => {
                        entries.extend(row.iter().map(|&(entry, factor)| (terms.len(), entry, factor)));
                        terms.push((meter, slope));
                    }
                }
            }
        }
        let [mixed, held] = groups.map(|(entries, terms)| {
            let factors = Sparse::new(terms.len(), quantities[0].factors.width(), entries);
            Terms(Panels::new(&if plant.conserved.is_empty() { factors } else { pruned(&factors, &plant.a) }), terms)
        });
        let root = plant.state_root();
        let held = plant
            .held_for
            .map(|dt| (Panels::new(&root.transpose().times(&root)), Integral::new(&plant.a.transpose(), dt), held));
        let plain = plain.into_iter().enumerate().filter(|(_, terms)| !terms.is_empty()).collect();
        Self { quantities: quantities.len(), count, plain, mixed, held, states: plant.states() }
    }

    pub fn quantities(&self) -> usize {
        self.quantities
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// How many packs of scratch space [`Self::add`] needs.
    pub fn scratch(&self) -> usize {
        TILE + if self.held.is_some() { (1 + Integral::SCRATCH) * self.states } else { 0 }
    }

    /// Adds one tick of [x; u] to `sums`, with or without the linear terms.
    #[inline(always)]
    pub fn add<S: Simd>(
        &self,
        simd: S,
        chunks: Range<usize>,
        signals: &Lanes,
        linear: bool,
        scratch: &mut [Pack],
        sums: &mut Lanes,
    ) {
        for tile in self.plain.chunks(TILE) {
            for chunk in chunks.clone() {
                let (signals, sums) = (signals.chunk(chunk), sums.chunk_mut(chunk));
                for (meter, terms) in tile {
                    add_weighted_squares(simd, terms, signals, &mut sums[*meter]);
                }
            }
        }
        for first in (0..self.mixed.1.len()).step_by(TILE) {
            for chunk in chunks.clone() {
                self.mixed.add_tile(simd, first, signals.chunk(chunk), linear, scratch, sums.chunk_mut(chunk));
            }
        }
        let Some((weights, integral, terms)) = &self.held else { return };
        for chunk in chunks {
            let (weighed, scratch) = scratch.split_at_mut(self.states);
            weights.multiply_rows(simd, 0, signals.chunk(chunk), weighed);
            integral.apply(simd, weighed, scratch);
            for first in (0..terms.1.len()).step_by(TILE) {
                terms.add_tile(simd, first, weighed, linear, scratch, sums.chunk_mut(chunk));
            }
        }
    }
}

impl Terms {
    #[inline(always)]
    fn add_tile<S: Simd>(
        &self,
        simd: S,
        first: usize,
        vector: &[Pack],
        linear: bool,
        scratch: &mut [Pack],
        sums: &mut [Pack],
    ) {
        let terms = &self.1[first..self.1.len().min(first + TILE)];
        self.0.multiply_rows(simd, first, vector, &mut scratch[..terms.len()]);
        for (value, &(meter, slope)) in scratch.iter().zip(terms) {
            add_squares(simd, value, if linear { slope } else { 0.0 }, &mut sums[meter]);
        }
    }
}
