//! The second moments of the states that an agent has itself used, and the directions they give.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// Added to the diagonal of the correlations. It bounds the gain on combinations of states that
/// hardly ever move, which the cost cannot judge but which can destabilise.
const FLOOR: f64 = 0.03;
/// The weight of the newest batch.
const FRESH: f64 = 0.3;
/// A hub keeps the moments only within groups of this many states, so that its work stays linear.
const GROUP: usize = 120;

/// One matrix for each group, or none before the first samples.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Moments(Vec<DMatrix<f64>>);

/// The first state and the size of each group.
fn groups(states: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..states).step_by(GROUP).map(move |first| (first, GROUP.min(states - first)))
}

impl Moments {
    /// Takes samples, one to a column. Those of a runaway are left out.
    pub fn observe(&mut self, samples: &DMatrix<f64>) {
        let moments =
            |(first, size)| samples.rows(first, size) * samples.rows(first, size).transpose() / samples.ncols() as f64;
        let mut batch: Vec<DMatrix<f64>> = groups(samples.nrows()).map(moments).collect();
        if batch.iter().flatten().all(|value| value.is_finite()) {
            batch
                .iter_mut()
                .zip(&self.0)
                .for_each(|(fresh, earlier)| *fresh = earlier * (1.0 - FRESH) + &*fresh * FRESH);
            self.0 = batch;
        }
    }

    pub fn fit(&self, states: usize) -> bool {
        self.0.is_empty() || self.0.iter().map(DMatrix::shape).eq(groups(states).map(|(_, size)| (size, size)))
    }

    /// Of two states in one group.
    fn moment(&self, first: usize, second: usize) -> f64 {
        self.0.get(first / GROUP).map_or(0.0, |group| group[(first % GROUP, second % GROUP)])
    }

    /// The mean square of `row` · x.
    pub fn mean_square(&self, row: &DVector<f64>) -> f64 {
        self.0
            .iter()
            .zip(groups(row.len()))
            .map(|(moments, (first, size))| row.rows(first, size).dot(&(moments * row.rows(first, size))))
            .sum()
    }

    /// One over the root mean square of each of these states. A state that is zero but for round-off,
    /// such as a lone microgrid's tie flow, gets zero.
    pub fn inverse_sizes(&self, states: &[usize]) -> Vec<f64> {
        let squares = || states.iter().map(|&state| self.moment(state, state));
        let least = 1e-24 * squares().fold(0.0, f64::max);
        squares().map(|square| if square > least && square.is_normal() { square.sqrt().recip() } else { 0.0 }).collect()
    }

    /// Turns each column of unit `signs` into a gain on the `free` states, such that each of its
    /// entries adds about one to the mean square of the control. A state that never moves gets none.
    /// An entry's `damping` raises its floor.
    pub fn unwhiten(&self, free: &[usize], damping: &[f64], signs: &DMatrix<f64>) -> DMatrix<f64> {
        let mut directions = DMatrix::zeros(signs.nrows(), signs.ncols());
        let mut first = 0;
        for states in free.chunk_by(|a, b| a / GROUP == b / GROUP) {
            let scales = self.inverse_sizes(states);
            let size = states.len();
            let correlation = |i, j| {
                if i == j {
                    1.0 + FLOOR + damping[first + i]
                } else {
                    self.moment(states[i], states[j]) * scales[i] * scales[j]
                }
            };
            let root = DMatrix::from_fn(size, size, correlation).cholesky();
            if let Some(solved) =
                root.and_then(|root| root.l_dirty().tr_solve_lower_triangular(&signs.rows(first, size)))
            {
                directions
                    .rows_mut(first, size)
                    .copy_from(&solved.map_with_location(|state, _, value| value * scales[state]));
            }
            first += size;
        }
        directions
    }
}
