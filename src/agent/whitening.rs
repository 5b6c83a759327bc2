//! The second moments of the states that an agent has itself used, and the directions they give.

use nalgebra::SymmetricEigen;
use serde::{Deserialize, Serialize};

use crate::numeric::{Matrix, Vector};

/// A combination of states with less than this share of their variance is constant but for round-off, as the
/// sum of an island's tie flows is. It gets no gain.
const CONSTANT: f64 = 1e-9;
/// A hub keeps the moments only within groups of this many states, so that its work stays linear.
const GROUP: usize = 120;

/// One matrix for each group, or none before the first samples.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Moments(Vec<Matrix>);

/// The first state and the size of each group.
fn groups(states: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..states).step_by(GROUP).map(move |first| (first, GROUP.min(states - first)))
}

impl Moments {
    /// Takes samples, one to a column, in place of the earlier ones. Those of a runaway are left out.
    pub fn observe(&mut self, samples: &Matrix) {
        let moments = |(first, size)| {
            let group = samples.rows(first, size).into_owned();
            &group * group.transpose() / samples.ncols() as f64
        };
        let measured: Vec<Matrix> = groups(samples.nrows()).map(moments).collect();
        if measured.iter().flatten().all(|value| value.is_finite()) {
            self.0 = measured;
        }
    }

    pub fn fit(&self, states: usize) -> bool {
        self.0.is_empty() || self.0.iter().map(Matrix::shape).eq(groups(states).map(|(_, size)| (size, size)))
    }

    /// Of two states in one group.
    fn moment(&self, first: usize, second: usize) -> f64 {
        self.0.get(first / GROUP).map_or(0.0, |group| group[(first % GROUP, second % GROUP)])
    }

    /// The mean square of `row` · x.
    pub fn mean_square(&self, row: &Vector) -> f64 {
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

    /// Turns each column of unit `signs` into a gain on the `free` states, such that each of its entries adds
    /// about one to the mean square of the control. An entry's `shrinkage` makes that less.
    pub fn unwhiten(&self, free: &[usize], shrinkage: &[f64], signs: &Matrix) -> Matrix {
        let mut directions = Matrix::zeros(signs.nrows(), signs.ncols());
        let mut first = 0;
        for states in free.chunk_by(|a, b| a / GROUP == b / GROUP) {
            let scales = self.inverse_sizes(states);
            let size = states.len();
            let correlation = |i: usize, j: usize| match i == j {
                true => 1.0 + shrinkage[first + i],
                false => self.moment(states[i], states[j]) * scales[i] * scales[j],
            };
            if let Some(modes) =
                SymmetricEigen::try_new(Matrix::from_fn(size, size, correlation), f64::EPSILON, 100 * size)
            {
                let unit = |variance: f64| if variance > CONSTANT { variance.sqrt().recip() } else { 0.0 };
                let gain =
                    |state, mode| scales[state] * modes.eigenvectors[(state, mode)] * unit(modes.eigenvalues[mode]);
                let gains = Matrix::from_fn(size, size, gain) * signs.rows(first, size).into_owned();
                directions.rows_mut(first, size).copy_from(&gains);
            }
            first += size;
        }
        directions
    }
}
