//! The change of the plant's state in one tick, at a cost in proportion to its microgrids and lines.

use crate::model::Plant;
use crate::numeric::{Beside, Floats, Panels, Simd, Sparse, Wide, pruned, series_length};

/// The change is `matrix` × (z + `offsets` × z) for z = [x; u; w], or else the integral of that.
pub struct Change {
    pub matrix: Sparse,
    pub offsets: Sparse,
}

impl Change {
    pub fn new(plant: &Plant) -> Self {
        let states = plant.states();
        let held = Sparse::beside(&[&plant.b, &plant.g]);
        let none = |width| Sparse::new(states, width, []);
        if plant.held_for.is_some() {
            return Self { matrix: Sparse::beside(&[&plant.a, &held]), offsets: none(states + held.width()) };
        }
        // This holds for any offsets. With the plant's own, little is left of B and G.
        let minus_identity = Sparse::diagonal(&vec![-1.0; states]);
        let left = held.plus(&plant.a.plus(&minus_identity).times(&plant.offsets).map(|_, _, value| -value));
        let step = pruned(&Sparse::beside(&[&plant.a, &left]), &plant.a);
        Self { matrix: step.plus(&minus_identity), offsets: Sparse::beside(&[&none(states), &plant.offsets]) }
    }
}

/// Γ = ∫ exp(A τ) dτ over a tick, as a Taylor series in a few substeps.
pub struct Integral {
    a: Panels,
    substeps: usize,
    terms: usize,
    /// Of one substep.
    length: f64,
}

impl Integral {
    pub fn new(a: &Sparse, dt: f64) -> Self {
        let (substeps, terms) = series_length(a, dt);
        Self { a: Panels::new(a), substeps, terms, length: dt / substeps as f64 }
    }

    /// How many rows of scratch space [`Self::apply`] needs.
    pub fn scratch(&self) -> usize {
        4 * self.a.height()
    }

    /// `vector` becomes Γ `vector`: where dy/dt = A y + `vector` leads from zero.
    #[inline(always)]
    pub fn apply<S: Simd, const N: usize>(&self, simd: S, vector: &mut [Wide<N>], scratch: &mut [Wide<N>]) {
        let height = self.a.height();
        let (reached, scratch) = scratch.split_at_mut(height);
        let (rate, scratch) = scratch.split_at_mut(height);
        let (mut sum, scratch) = scratch.split_at_mut(height);
        let mut product = &mut scratch[..height];
        let vector = &mut vector[..height];
        for substep in 0..self.substeps {
            if substep > 0 {
                self.a.multiply_add(simd, 1.0, reached, vector, rate);
            }
            let rate = if substep == 0 { &*vector } else { &*rate };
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
            let is_last = substep + 1 == self.substeps;
            for ((reached, sum), result) in reached.iter_mut().beside(&*sum).beside(&mut *vector) {
                let earlier = if substep == 0 { Floats::splat(simd, 0.0) } else { Floats::load(simd, reached) };
                Floats::load(simd, sum).scale_add(self.length, earlier).store(if is_last { result } else { reached });
            }
        }
    }
}
