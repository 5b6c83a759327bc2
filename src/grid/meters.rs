//! Adds up each agent's share of the cost and of each constrained quantity.

use crate::lanes::{Pack, Panels, Simd, add_squares, add_weighted_squares};
use crate::math::Sparse;
use crate::scenario::Quantity;

/// There is a meter for each quantity and agent, numbered quantity × agents + agent.
pub struct Meters {
    quantities: usize,
    count: usize,
    /// A meter, and its terms that are a weight times the square of one entry.
    plain: Vec<(usize, Vec<(usize, f64)>)>,
    /// The other terms' factors, and the meter and slope of each.
    factors: Panels,
    mixed: Vec<(usize, f64)>,
}

impl Meters {
    pub fn new(quantities: &[&Quantity], agents: usize) -> Self {
        let count = quantities.len() * agents;
        let (mut plain, mut mixed, mut entries) = (vec![Vec::new(); count], Vec::new(), Vec::new());
        for (index, quantity) in quantities.iter().enumerate() {
            for (term, (&owner, &slope)) in quantity.owners.iter().zip(&quantity.slopes).enumerate() {
                let meter = index * agents + owner;
                match quantity.factors.row(term) {
                    [] => {}
                    &[(entry, factor)] if slope == 0.0 => plain[meter].push((entry, factor * factor)),
                    row => {
                        entries.extend(row.iter().map(|&(entry, factor)| (mixed.len(), entry, factor)));
                        mixed.push((meter, slope));
                    }
                }
            }
        }
        let factors = Panels::new(&Sparse::new(mixed.len(), quantities[0].factors.width(), entries));
        let plain = plain.into_iter().enumerate().filter(|(_, terms)| !terms.is_empty()).collect();
        Self { quantities: quantities.len(), count, plain, factors, mixed }
    }

    pub fn quantities(&self) -> usize {
        self.quantities
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// How many packs of scratch space [`Self::add`] needs.
    pub fn scratch(&self) -> usize {
        self.mixed.len()
    }

    /// Adds one tick of [x; u] to `sums`, with or without the linear terms.
    #[inline(always)]
    pub fn add<S: Simd>(&self, simd: S, signals: &[Pack], linear: bool, scratch: &mut [Pack], sums: &mut [Pack]) {
        for (meter, terms) in &self.plain {
            add_weighted_squares(simd, terms, signals, &mut sums[*meter]);
        }
        self.factors.multiply(simd, signals, &mut scratch[..self.mixed.len()]);
        for (value, &(meter, slope)) in scratch.iter().zip(&self.mixed) {
            add_squares(simd, value, if linear { slope } else { 0.0 }, &mut sums[meter]);
        }
    }
}
