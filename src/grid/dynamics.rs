//! The change of the plant's state in one tick, at a cost in proportion to its microgrids and lines.

use crate::model::LinearModel;
use crate::numeric::{Beside, Floats, Simd, Sparse, ThinRows, Wide, series_length, without_negligible_entries};

/// The change is `matrix` × (z + `offsets` × z) for z = [x; u; w], or else the integral of that.
pub struct StepMatrices {
    pub matrix: Sparse,
    pub offsets: Sparse,
}

impl StepMatrices {
    pub fn new(plant: &LinearModel) -> Self {
        let states = plant.states();
        let held = Sparse::beside(&[&plant.b, &plant.g]);
        let none = |width| Sparse::new(states, width, []);
        if plant.continuous_dt.is_some() {
            return Self { matrix: Sparse::beside(&[&plant.a, &held]), offsets: none(states + held.width()) };
        }
        // The identity holds for any offsets. With the plant's own offsets, little is left of B and G.
        let minus_identity = Sparse::diagonal(&vec![-1.0; states]);
        let left = held.plus(&plant.a.plus(&minus_identity).times(&plant.offsets).map(|_, _, value| -value));
        let step = without_negligible_entries(&Sparse::beside(&[&plant.a, &left]), &plant.a);
        Self { matrix: step.plus(&minus_identity), offsets: Sparse::beside(&[&none(states), &plant.offsets]) }
    }
}

/// The A of dx/dt and the Q of the cost, for a plant whose step is not stored.
pub struct ContinuousPlant {
    pub a: Sparse,
    pub q: Sparse,
    pub dt: f64,
}

/// Γ = ∫ exp(A τ) dτ over a tick, as a Taylor series in a few substeps.
pub struct ExponentialIntegral {
    /// `a` is A times the length of a substep. `feeding` has its rows of the states on which others depend.
    a: ThinRows,
    feeding: ThinRows,
    states: usize,
    substeps: usize,
    /// The coefficient of each power of `a`, the highest first.
    coefficients: Vec<f64>,
    /// The length of a substep, in seconds.
    length: f64,
}

impl ExponentialIntegral {
    pub fn new(a: &Sparse, dt: f64) -> Self {
        let (substeps, terms) = series_length(a, dt);
        let (states, length) = (a.height(), dt / substeps as f64);
        let (a, users) = (a.map(|_, _, value| value * length), a.transpose());
        let mut coefficients = vec![1.0];
        (2..=terms).for_each(|term| coefficients.insert(0, coefficients[0] / term as f64));
        Self {
            feeding: ThinRows::new(&a, (0..states).filter(|&state| !users.row(state).is_empty())),
            a: ThinRows::new(&a, 0..states),
            states,
            substeps,
            coefficients,
            length,
        }
    }

    /// How many rows of scratch space [`Self::apply`] needs.
    pub fn scratch(&self) -> usize {
        4 * self.states
    }

    /// Replaces `vector` by Γ `vector`, which is where dy/dt = A y + `vector` leads from zero. `N` must be 1.
    #[inline(always)]
    pub fn apply<S: Simd, const N: usize>(&self, simd: S, vector: &mut [Wide<N>], scratch: &mut [Wide<N>]) {
        debug_assert!(N == 1);
        let (vector, scratch) = (vector.as_flattened_mut(), scratch.as_flattened_mut());
        let (mut sum, scratch) = scratch.split_at_mut(self.states);
        let (mut product, scratch) = scratch.split_at_mut(self.states);
        // The state reached so far is in units of a substep's length.
        let (reached, scratch) = scratch.split_at_mut(self.states);
        let (rate, vector) = (&mut scratch[..self.states], &mut vector[..self.states]);
        for substep in 0..self.substeps {
            if substep > 0 {
                self.a.multiply_add(simd, reached, (1.0, vector), rate);
            }
            let rate = if substep == 0 { &*vector } else { &*rate };
            for (sum, rate) in sum.iter_mut().beside(rate) {
                *sum = (Floats::of(simd, rate) * self.coefficients[0]).pack();
            }
            // Horner's rule for Σ (h A)ᵏ / (k + 1)! times the rate.
            for (term, &coefficient) in self.coefficients.iter().enumerate().skip(1) {
                let rows = if term + 1 == self.coefficients.len() { &self.a } else { &self.feeding };
                rows.multiply_add(simd, sum, (coefficient, rate), product);
                std::mem::swap(&mut sum, &mut product);
            }
            let is_last = substep + 1 == self.substeps;
            for ((reached, sum), result) in reached.iter_mut().beside(&*sum).beside(&mut *vector) {
                let earlier = if substep == 0 { Floats::splat(simd, 0.0) } else { Floats::of(simd, reached) };
                let total = Floats::of(simd, sum) + earlier;
                if is_last { *result = (total * self.length).pack() } else { *reached = total.pack() }
            }
        }
    }
}
