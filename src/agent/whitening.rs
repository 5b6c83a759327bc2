//! The second moments of the states that an agent has itself used, and the directions they give.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// Added to the diagonal of the correlations. It bounds the gain on combinations of states that
/// hardly ever move, which the cost cannot judge but which can destabilise.
const FLOOR: f64 = 0.03;
/// The weight of the newest batch.
const FRESH: f64 = 0.3;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Moments(Option<DMatrix<f64>>);

impl Moments {
    /// Takes samples, one to a column. Those of a runaway are left out.
    pub fn observe(&mut self, samples: &DMatrix<f64>) {
        let batch = samples * samples.transpose() / samples.ncols() as f64;
        if !batch.iter().all(|value| value.is_finite()) {
            return;
        }
        self.0 = Some(match self.0.take() {
            Some(earlier) => earlier * (1.0 - FRESH) + batch * FRESH,
            None => batch,
        });
    }

    pub fn fit(&self, states: usize) -> bool {
        self.0.as_ref().is_none_or(|moments| moments.shape() == (states, states))
    }

    /// The mean square of `row` · x.
    pub fn mean_square(&self, row: &DVector<f64>) -> f64 {
        self.0.as_ref().map_or(0.0, |moments| row.dot(&(moments * row)))
    }

    /// One over the root mean square of each of these states. A state that is zero but for round-off,
    /// such as a lone microgrid's tie flow, gets zero.
    pub fn inverse_sizes(&self, states: &[usize]) -> Vec<f64> {
        let square = |&state: &usize| self.0.as_ref().map_or(0.0, |moments| moments[(state, state)]);
        let least = 1e-24 * states.iter().map(square).fold(0.0, f64::max);
        states
            .iter()
            .map(square)
            .map(|square| if square > least && square.is_normal() { square.sqrt().recip() } else { 0.0 })
            .collect()
    }

    /// Turns each column of unit `signs` into a gain on the `free` states, such that each of its
    /// entries adds about one to the mean square of the control. A state that never moves gets none.
    pub fn unwhiten(&self, free: &[usize], signs: &DMatrix<f64>) -> DMatrix<f64> {
        let nothing = || DMatrix::zeros(signs.nrows(), signs.ncols());
        let Some(moments) = &self.0 else {
            return nothing();
        };
        let scales = self.inverse_sizes(free);
        let correlations = DMatrix::from_fn(free.len(), free.len(), |i, j| match i == j {
            true => 1.0 + FLOOR,
            false => moments[(free[i], free[j])] * scales[i] * scales[j],
        });
        let solved = correlations.cholesky().and_then(|root| root.l_dirty().tr_solve_lower_triangular(signs));
        let mut directions = solved.unwrap_or_else(nothing);
        directions.row_iter_mut().zip(scales).for_each(|(mut row, scale)| row *= scale);
        directions
    }
}
