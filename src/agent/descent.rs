//! An agent's part of the descent: its iterate, its velocity and its running means.

use serde::{Deserialize, Serialize};

use crate::numeric::Matrix;
use crate::protocol::DescentStep;

/// Each matrix has the shape of the row.
#[derive(Clone, Serialize, Deserialize)]
pub struct DescentState {
    pub iterate: Matrix,
    velocity: Matrix,
    /// The committed row less the mean of the iterates, and then the mean gradient of each bounded quantity.
    directions: Vec<Matrix>,
}

impl DescentState {
    pub fn at_rest(row: &Matrix) -> Self {
        Self { iterate: row.clone(), velocity: Matrix::zeros(row.nrows(), row.ncols()), directions: Vec::new() }
    }

    pub fn matrices(&self) -> impl Iterator<Item = &Matrix> {
        [&self.iterate, &self.velocity].into_iter().chain(&self.directions)
    }

    /// The `gradients` are those of the Lagrangian, and then of each bounded quantity.
    pub fn step(&mut self, order: &DescentStep, mut gradients: Vec<Matrix>, committed: &Matrix) {
        let Some(first) = gradients.first_mut() else { return };
        let step = &*first * f64::from(order.step_size);
        self.velocity = &self.velocity * f64::from(order.momentum) + &step;
        self.iterate -= step + &self.velocity * f64::from(order.momentum);
        *first = committed - &self.iterate;
        self.directions.resize(gradients.len(), Matrix::zeros(committed.nrows(), committed.ncols()));
        for (mean, newest) in self.directions.iter_mut().zip(gradients) {
            *mean += (newest - &*mean) * f64::from(order.averaging);
        }
    }

    /// The `committed` row, less each direction times its coefficient.
    pub fn moved(&self, committed: &Matrix, coefficients: &[f32]) -> Matrix {
        let terms = self.directions.iter().zip(coefficients).filter(|(_, coefficient)| **coefficient != 0.0);
        terms.fold(committed.clone(), |row, (direction, &coefficient)| row - direction * f64::from(coefficient))
    }

    /// Moves the iterate along when `row` takes the place of the `committed` one. The iterate keeps its velocity, and
    /// its lead over the mean.
    pub fn recentre(&mut self, committed: &Matrix, row: &Matrix) {
        self.iterate += row - self.moved(committed, &[1.0]);
        self.directions.clear();
    }
}
