//! Minimises a function of the exact quantities over the free entries of K, by L-BFGS around the
//! Gauss–Newton matrix. Every gain that it accepts is stable.

use std::collections::{BTreeMap, VecDeque};

use super::model::{Model, Slope};
use crate::numeric::{Matrix, Vector};

const MEMORY: usize = 40;
const MOST_STEPS: usize = 2000;

/// From the quantities to a merit, and its derivative in each of them.
pub type Merit<'a> = &'a dyn Fn(&[f64]) -> (f64, Vec<f64>);

/// The gains that are free.
pub struct Pattern(Vec<FreeBlock>);

/// Some inputs, and the states that they all may use.
pub struct FreeBlock {
    pub inputs: Vec<usize>,
    pub states: Vec<usize>,
    /// If only some mixes of those states may be used: an orthonormal basis of them, as columns.
    pub mixes: Option<Matrix>,
}

impl Pattern {
    /// Takes the free states of each input.
    pub fn new(mask: &[Vec<usize>]) -> Self {
        let mut groups = BTreeMap::<_, Vec<usize>>::new();
        for (input, states) in mask.iter().enumerate().filter(|(_, states)| !states.is_empty()) {
            groups.entry(states.clone()).or_default().push(input);
        }
        Self(groups.into_iter().map(|(states, inputs)| FreeBlock { inputs, states, mixes: None }).collect())
    }

    pub fn of_blocks(blocks: Vec<FreeBlock>) -> Self {
        Self(blocks)
    }

    /// Applies `change` to each group's block, in terms of its mixes, and sets all else to zero.
    fn map_blocks(&self, matrix: &Matrix, change: impl Fn(usize, Matrix) -> Matrix) -> Matrix {
        let mut result = Matrix::zeros(matrix.nrows(), matrix.ncols());
        for (group, FreeBlock { inputs, states, mixes }) in self.0.iter().enumerate() {
            let block = matrix.select_rows(inputs).select_columns(states);
            let block = match mixes {
                Some(mixes) => change(group, block * mixes) * mixes.transpose(),
                None => change(group, block),
            };
            for (i, &input) in inputs.iter().enumerate() {
                states.iter().enumerate().for_each(|(j, &state)| result[(input, state)] = block[(i, j)]);
            }
        }
        result
    }

    pub fn restrict(&self, matrix: &Matrix) -> Matrix {
        self.map_blocks(matrix, |_, block| block)
    }

    /// The inverse of the Gauss–Newton matrix, without its coupling between groups.
    pub fn preconditioner(&self, slope: &Slope) -> impl Fn(&Matrix) -> Matrix + use<'_> {
        let invert = |FreeBlock { inputs, states, mixes }: &FreeBlock| {
            let moments = slope.moments.select_rows(states).select_columns(states);
            let moments = match mixes {
                Some(mixes) => mixes.transpose() * moments * mixes,
                None => moments,
            };
            (inverse(slope.curvature.select_rows(inputs).select_columns(inputs)), inverse(moments))
        };
        let inverses: Vec<_> = self.0.iter().map(invert).collect();
        move |gradient| self.map_blocks(gradient, |group, block| &inverses[group].0 * block * &inverses[group].1 / 2.0)
    }
}

/// Of a semidefinite matrix, with its null space damped.
fn inverse(block: Matrix) -> Matrix {
    let least = 1e-24 * block.amax();
    let scales: Vector = block.diagonal().map(|value| if value > least { value.sqrt().recip() } else { 0.0 });
    let scales = &scales * scales.transpose();
    let mut scaled = block.component_mul(&scales);
    scaled.fill_diagonal(1.0 + 1e-8);
    scaled
        .cholesky()
        .map_or_else(|| Matrix::identity(block.nrows(), block.nrows()), |root| root.inverse())
        .component_mul(&scales)
}

/// Stops when a step is expected to gain less than `tolerance`. `None` if `k` is not stable.
pub fn minimise(model: &Model, pattern: &Pattern, mut k: Matrix, merit: Merit, tolerance: f64) -> Option<Matrix> {
    let steady = model.steady(&k)?;
    let (mut value, weights) = merit(&steady.values);
    let mut slope = model.slope(&k, &steady, &weights);
    let mut history: VecDeque<(Matrix, Matrix)> = VecDeque::new();
    for _ in 0..MOST_STEPS {
        let gradient = pattern.restrict(&slope.gradient);
        let direction = quasi_newton(&gradient, &history, pattern.preconditioner(&slope));
        let expected = gradient.dot(&direction);
        if expected.is_nan() || expected.abs() <= tolerance {
            break;
        }
        let accepted = (0..40).map(|halvings| 0.5f64.powi(halvings)).find_map(|length| {
            let trial = &k - &direction * length;
            let steady = model.steady(&trial)?;
            let (reached, weights) = merit(&steady.values);
            (reached < value - 1e-4 * length * expected.abs())
                .then(|| (model.slope(&trial, &steady, &weights), trial, reached))
        });
        let Some((next_slope, next, reached)) = accepted else {
            if std::mem::take(&mut history).is_empty() {
                break;
            }
            continue;
        };
        let step = &next - &k;
        let change = pattern.restrict(&next_slope.gradient) - gradient;
        if step.dot(&change) > 0.0 {
            history.truncate(MEMORY - 1);
            history.push_front((step, change));
        }
        (k, slope, value) = (next, next_slope, reached);
    }
    Some(k)
}

/// The two-loop recursion, over steps and changes of gradient from the newest back.
fn quasi_newton(
    gradient: &Matrix,
    history: &VecDeque<(Matrix, Matrix)>,
    precondition: impl Fn(&Matrix) -> Matrix,
) -> Matrix {
    let (mut direction, mut shares) = (gradient.clone(), Vec::new());
    for (step, change) in history {
        let share = step.dot(&direction) / step.dot(change);
        direction -= change * share;
        shares.push(share);
    }
    direction = precondition(&direction);
    for ((step, change), share) in history.iter().zip(shares).rev() {
        direction += step * (share - change.dot(&direction) / step.dot(change));
    }
    direction
}
