//! The changes to its row that an agent tries out. It draws them itself, and never sends them.
//!
//! Each input gets a matrix, with a row for each free entry and a column for each draw.

use std::ops::Range;

use nalgebra::DMatrix;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::layout::Layout;
use super::whitening::Moments;
use crate::numeric::{Key, Matrix};
use crate::protocol::shrinkage;

/// Random signs, whitened by the moments of the states, with a radius for each input. Of the
/// draws, those that are not active are zero.
pub fn whitened(
    layout: &Layout,
    moments: &Moments,
    key: Key,
    radii: &[f32],
    (draws, active): (usize, &Range<usize>),
) -> Vec<Matrix> {
    let (mut generator, own) = (key.generator(), layout.own_columns());
    let perturb = |(free, &radius): (&Vec<usize>, &f32)| {
        let sign = |_, draw| f64::from(active.contains(&draw)) * if generator.random() { 1.0 } else { -1.0 };
        let signs = DMatrix::from_fn(free.len(), draws, sign);
        let damping: Vec<f64> =
            free.iter().map(|column| if own.contains(column) { 0.0 } else { shrinkage(layout.widths.len()) }).collect();
        moments.unwhiten(free, &damping, &signs) * f64::from(radius)
    };
    layout.free.iter().zip(radii).map(perturb).collect()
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
