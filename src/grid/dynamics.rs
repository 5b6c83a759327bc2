//! One tick of the plant, at a cost in proportion to its microgrids and lines.

use std::ops::Range;

use crate::lanes::{Lanes, Pack, Panels, Simd, SimdBase, f64x8};
use crate::math::{Sparse, pruned, series_length};
use crate::scenario::Plant;

/// Rows that are multiplied for all chunks before the next ones, so that the matrix is fetched
/// from memory once a tick.
const TILE: usize = 256;

pub struct Dynamics {
    /// [A B G].
    matrix: Panels,
    states: usize,
    /// If the matrices are continuous ones, the integral that turns a rate of change into a step.
    hold: Option<Integral>,
}

/// Γ = ∫ exp(A τ) dτ over a tick, as a Taylor series in a few substeps.
pub struct Integral {
    a: Panels,
    substeps: usize,
    terms: usize,
    /// Of one substep.
    length: f64,
}

impl Dynamics {
    pub fn new(plant: &Plant) -> Self {
        let joined = Sparse::beside(&[&plant.a, &plant.b, &plant.g]);
        let hold = plant.held_for.map(|dt| Integral::new(&plant.a, dt));
        Self {
            matrix: Panels::new(&if hold.is_some() { joined } else { pruned(&joined, &plant.a) }),
            states: plant.states(),
            hold,
        }
    }

    /// How many packs of scratch space a step needs.
    pub fn scratch(&self) -> usize {
        if self.hold.is_some() { Integral::SCRATCH * self.states } else { 0 }
    }

    /// Writes the next state to the first rows of `next`.
    #[inline(always)]
    pub fn step<S: Simd>(
        &self,
        simd: S,
        chunks: Range<usize>,
        signals: &Lanes,
        next: &mut Lanes,
        scratch: &mut [Pack],
    ) {
        for first in (0..self.states).step_by(TILE) {
            for chunk in chunks.clone() {
                let rows = &mut next.chunk_mut(chunk)[first..self.states.min(first + TILE)];
                self.matrix.multiply_rows(simd, first, signals.chunk(chunk), rows);
            }
        }
        let Some(hold) = &self.hold else { return };
        for chunk in chunks {
            let change = &mut next.chunk_mut(chunk)[..self.states];
            hold.apply(simd, change, scratch);
            add(simd, change, signals.chunk(chunk), 1.0);
        }
    }
}

impl Integral {
    /// In vectors.
    pub const SCRATCH: usize = 4;

    pub fn new(a: &Sparse, dt: f64) -> Self {
        let (substeps, terms) = series_length(a, dt);
        Self { a: Panels::new(a), substeps, terms, length: dt / substeps as f64 }
    }

    /// `vector` becomes Γ `vector`: where dy/dt = A y + `vector` leads from zero.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, vector: &mut [Pack], scratch: &mut [Pack]) {
        let (reached, scratch) = scratch.split_at_mut(vector.len());
        let (rate, scratch) = scratch.split_at_mut(vector.len());
        let (mut sum, scratch) = scratch.split_at_mut(vector.len());
        let mut product = &mut scratch[..vector.len()];
        reached.fill(Pack::default());
        for substep in 0..self.substeps {
            match substep {
                0 => rate.copy_from_slice(vector),
                _ => self.a.multiply_add(simd, 1.0, reached, vector, rate),
            }
            // Horner's rule for Σ (h A)ᵏ / (k + 1)! times the rate.
            for term in (2..=self.terms).rev() {
                self.a.multiply_add(
                    simd,
                    self.length / term as f64,
                    if term == self.terms { rate } else { sum },
                    rate,
                    product,
                );
                std::mem::swap(&mut sum, &mut product);
            }
            add(simd, reached, sum, self.length);
        }
        vector.copy_from_slice(reached);
    }
}

#[inline(always)]
fn add<S: Simd>(simd: S, sums: &mut [Pack], terms: &[Pack], factor: f64) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        (f64x8::load_array_ref(simd, &term.0) * factor + f64x8::load_array_ref(simd, &sum.0)).store_array(&mut sum.0);
    }
}
