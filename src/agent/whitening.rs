//! The second moments of the states that an agent has itself used, and the directions they give.

use nalgebra::SymmetricEigen;
use serde::{Deserialize, Serialize};

use crate::numeric::{Matrix, Vector};

/// A combination of states with less than this share of their variance is constant but for round-off, as the
/// sum of an island's tie flows is. It gets no gain.
const CONSTANT: f64 = 1e-9;
/// An agent with many neighbours keeps the moments only within groups of this many states, so that its work stays
/// linear.
const GROUP: usize = 120;

/// The second moments have one matrix for each group of states, or none before the first samples.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Moments(Vec<Matrix>);

/// The first state and the size of each group.
fn groups(states: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..states).step_by(GROUP).map(move |first| (first, GROUP.min(states - first)))
}

impl Moments {
    /// Replaces the moments by those of these samples, which are one to a column. Samples that have overflowed are
    /// ignored.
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

    /// Adds the `other` moments to these, times a `factor`.
    pub fn add(&mut self, other: &Self, factor: f64) {
        let zeros = other.0.iter().skip(self.0.len()).map(|group| Matrix::zeros(group.nrows(), group.ncols()));
        self.0.extend(zeros);
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own += other * factor);
    }

    pub fn fit(&self, states: usize) -> bool {
        self.0.is_empty() || self.0.iter().map(Matrix::shape).eq(groups(states).map(|(_, size)| (size, size)))
    }

    /// Both states must be in the same group.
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
        inverse_roots(&Vec::from_iter(states.iter().map(|&state| self.moment(state, state))))
    }

    /// Each entry of the basis adds about one to the mean square of the control. A state's `shrinkage` makes that less.
    pub fn basis(&self, free: &[usize], shrinkage: &dyn Fn(usize) -> f64) -> Basis {
        let block = |states: &[usize]| {
            whitening(&|i, j| self.moment(states[i], states[j]), &self.inverse_sizes(states), &|i| shrinkage(states[i]))
        };
        Basis(free.chunk_by(|a, b| a / GROUP == b / GROUP).map(block).collect())
    }

    /// As [`Self::basis`], but only within the span of some `directions`, each of which lists states with their factors.
    pub fn basis_along(&self, free: &[usize], directions: &[Vec<(usize, f64)>]) -> Basis {
        let block = |states: &[usize]| {
            let factor = |direction: &Vec<(usize, f64)>, state| {
                direction.iter().find(|term| term.0 == state).map_or(0.0, |term| term.1)
            };
            let within = directions.iter().filter(|direction| direction.iter().all(|term| states.contains(&term.0)));
            let (within, size) = (Vec::from_iter(within.take(states.len())), states.len());
            let along = Matrix::from_fn(size, size, |row, column| {
                within.get(column).map_or(0.0, |direction| factor(direction, states[row]))
            });
            let moments =
                along.transpose() * Matrix::from_fn(size, size, |i, j| self.moment(states[i], states[j])) * &along;
            let scales = inverse_roots(moments.diagonal().as_slice());
            along * whitening(&|i, j| moments[(i, j)], &scales, &|_| 0.0)
        };
        Basis(free.chunk_by(|a, b| a / GROUP == b / GROUP).map(block).collect())
    }
}

fn inverse_roots(squares: &[f64]) -> Vec<f64> {
    let least = 1e-24 * squares.iter().copied().fold(0.0, f64::max);
    squares
        .iter()
        .map(|&square| if square > least && square.is_normal() { square.sqrt().recip() } else { 0.0 })
        .collect()
}

/// Each column mixes some signals into one of unit variance. The `scales` are one over the signals' sizes.
fn whitening(moment: &dyn Fn(usize, usize) -> f64, scales: &[f64], shrinkage: &dyn Fn(usize) -> f64) -> Matrix {
    let size = scales.len();
    let correlation =
        |i: usize, j: usize| if i == j { 1.0 + shrinkage(i) } else { moment(i, j) * scales[i] * scales[j] };
    let modes = SymmetricEigen::try_new(Matrix::from_fn(size, size, correlation), f64::EPSILON, 100 * size);
    let Some(modes) = modes else { return Matrix::zeros(size, size) };
    let unit = |variance: f64| if variance > CONSTANT { variance.sqrt().recip() } else { 0.0 };
    let gain = |signal, mode| scales[signal] * modes.eigenvectors[(signal, mode)] * unit(modes.eigenvalues[mode]);
    Matrix::from_fn(size, size, gain)
}

/// Gains on the free states of one input whose controls are uncorrelated. It has one block for each group.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Basis(Vec<Matrix>);

impl Basis {
    pub fn fits(&self, entries: usize) -> bool {
        self.0.iter().all(Matrix::is_square) && self.0.iter().map(Matrix::nrows).sum::<usize>() <= entries
    }

    /// The gain that each column of `coordinates` stands for.
    pub fn gains(&self, coordinates: &Matrix) -> Matrix {
        let mut gains = Matrix::zeros(coordinates.nrows(), coordinates.ncols());
        let mut first = 0;
        for block in &self.0 {
            let size = block.nrows();
            gains.rows_mut(first, size).copy_from(&(block * coordinates.rows(first, size).into_owned()));
            first += size;
        }
        gains
    }
}
