//! The changes to its row that an agent tries out. It draws them itself, and never sends them.
//!
//! Each input gets a matrix, with a row for each free entry and a column for each rollout.

use std::ops::Range;

use nalgebra::DMatrix;
use rand::RngExt;
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::layout::Layout;
use super::whitening::{Basis, Moments};
use crate::numeric::{Key, Matrix, Vector};
use crate::protocol::{GROUP_SIZES, Plan, shrinkage};

/// The perturbations of one round.
#[derive(Clone, Serialize, Deserialize)]
pub enum Perturbations {
    None,
    Groups(SignGroups),
    /// The matrices come from [`on_sphere`].
    Sphere(Vec<Matrix>),
}

/// A group of G rollouts has G − 1 vectors of random signs. Each member mixes them by its row of a Hadamard matrix, so
/// the members add up to zero, and a group of two is a pair ±U. They are drawn anew where they are needed, and never
/// stored.
#[derive(Clone, Serialize, Deserialize)]
pub struct SignGroups {
    pub key: Key,
    pub radii: Vec<f32>,
    pub active: Range<usize>,
    pub groups: usize,
    pub members: usize,
}

impl SignGroups {
    /// The perturbations of these `rollouts`, as coordinates in the basis of one input with so many free `entries`.
    fn coordinates(&self, input: usize, entries: usize, rollouts: Range<usize>) -> Matrix {
        let mut signs = vec![0u8; entries * self.groups];
        self.key.with(input as u64).generator().fill(&mut signs[..]);
        let vectors = self.members as u32 - 1;
        let scale = self.radii.get(input).map_or(0.0, |&radius| f64::from(radius) / f64::from(vectors).sqrt());
        let mut coordinates = Vec::with_capacity(entries * rollouts.len());
        for rollout in rollouts.clone() {
            let (member, group) = ((rollout / self.groups) as u32, rollout % self.groups);
            let hadamard: u32 = (0..vectors).map(|vector| ((member & (vector + 1)).count_ones() % 2) << vector).sum();
            let negatives = |signs: u8| ((u32::from(signs) ^ hadamard) % (1 << vectors)).count_ones();
            let scale = if self.active.contains(&group) { scale } else { 0.0 };
            let mixed = |&signs: &u8| scale * (f64::from(vectors) - f64::from(2 * negatives(signs)));
            coordinates.extend(signs[group * entries..][..entries].iter().map(mixed));
        }
        Matrix::from_vec(entries, rollouts.len(), coordinates)
    }
}

impl Perturbations {
    /// Whether decoded perturbations have the sizes that the `layout` gives.
    pub fn fit(&self, layout: &Layout) -> bool {
        match self {
            Self::None => true,
            Self::Groups(groups) => GROUP_SIZES.contains(&groups.members) && (1..=1 << 20).contains(&groups.groups),
            Self::Sphere(inputs) => {
                inputs.iter().map(Matrix::nrows).eq(layout.free.iter().map(Vec::len))
                    && inputs.iter().all(|input| input.ncols() == self.rollouts())
            }
        }
    }

    fn rollouts(&self) -> usize {
        match self {
            Self::None => 0,
            Self::Groups(groups) => groups.groups * groups.members,
            Self::Sphere(inputs) => inputs.first().map_or(usize::MAX, Matrix::ncols),
        }
    }

    pub fn cover(&self, plan: &Plan) -> bool {
        self.rollouts() >= plan.rollouts
    }

    /// The perturbations of these `rollouts`, with one matrix for each input.
    pub fn in_rollouts(&self, layout: &Layout, bases: &[Basis], rollouts: Range<usize>) -> Vec<Matrix> {
        let of_input = |(input, (free, basis)): (usize, (&Vec<usize>, &Basis))| match self {
            Self::None => Matrix::zeros(free.len(), rollouts.len()),
            Self::Groups(groups) => basis.gains(&groups.coordinates(input, free.len(), rollouts.clone())),
            Self::Sphere(inputs) => inputs[input].columns(rollouts.start, rollouts.len()).into_owned(),
        };
        layout.free.iter().zip(bases).enumerate().map(of_input).collect()
    }

    /// The sum of the perturbations, with one of the `weights` for each rollout. It is shaped like the row, and is zero
    /// if the weights do not fit.
    pub fn weighted_sum(&self, layout: &Layout, bases: &[Basis], weights: &[f32]) -> Matrix {
        let weights = Vector::from_iterator(weights.len(), weights.iter().map(|&weight| weight.into()));
        let mut sum = Matrix::zeros(layout.free.len(), layout.width());
        for (input, (free, basis)) in layout.free.iter().zip(bases).enumerate() {
            let changes = match self {
                Self::Groups(groups) if weights.len() == self.rollouts() => {
                    let coordinates = groups.coordinates(input, free.len(), 0..weights.len()) * &weights;
                    basis.gains(&Matrix::from_vec(free.len(), 1, coordinates.data.into())).data.into()
                }
                Self::Sphere(inputs) if weights.len() == self.rollouts() => (&inputs[input] * &weights).data.into(),
                _ => Vec::new(),
            };
            free.iter().zip(changes).for_each(|(&column, change)| sum[(input, column)] = change);
        }
        sum
    }
}

/// Each input gets the basis that whitens the states which that input may use.
pub fn bases(layout: &Layout, moments: &Moments) -> Vec<Basis> {
    let own = layout.own_columns();
    let shrinkage = |state: usize| if own.contains(&state) { 0.0 } else { shrinkage(layout.widths.len()) };
    layout.free.iter().map(|free| moments.basis(free, &shrinkage)).collect()
}

fn gaussians(layout: &Layout, key: Key, draws: usize) -> Vec<DMatrix<f64>> {
    let mut generator = key.generator();
    layout
        .free
        .iter()
        .map(|free| DMatrix::from_fn(free.len(), draws, |_, _| generator.sample(StandardNormal)))
        .collect()
}

/// This agent's part of the squared norm of each draw of [`on_sphere`].
pub fn squares(layout: &Layout, key: Key, draws: usize) -> Vec<f64> {
    let inputs = gaussians(layout, key, draws);
    (0..draws).map(|draw| inputs.iter().map(|input| input.column(draw).norm_squared()).sum()).collect()
}

/// Gaussians times their `lengths`. With the start gain's moments and row as `scales`, an entry's
/// unit is the size of the control over the size of the entry's state.
pub fn on_sphere(layout: &Layout, key: Key, lengths: &[f64], scales: Option<(&Moments, &DMatrix<f64>)>) -> Vec<Matrix> {
    let perturb = |(input, (signs, free)): (usize, (DMatrix<f64>, &Vec<usize>))| {
        let units = scales.map_or(vec![1.0; free.len()], |(moments, row)| {
            let mut measure = row.row(input).transpose();
            if let Some(state) = layout.reference_state {
                measure.fill(0.0);
                measure[layout.own_columns().start + state] = 1.0;
            }
            let size = Some(moments.mean_square(&measure).sqrt()).filter(|&size| size > 0.0).unwrap_or(1.0);
            moments.inverse_sizes(free).into_iter().map(|inverse| size * inverse).collect()
        });
        signs.map_with_location(|entry, draw, value| value * lengths[draw] * units[entry])
    };
    gaussians(layout, key, lengths.len()).into_iter().zip(&layout.free).enumerate().map(perturb).collect()
}
