//! Sums of states that never change, since no input, noise or other state moves them.

use crate::model::{LinearModel, Noise, Scenario};
use crate::numeric::{Matrix, Sparse, Vector};

/// In balanced units, a direction that the plant moves by less than this share is not moved at all.
const UNMOVED: f64 = 1e-12;

/// An orthonormal basis of the v with v'A = v', v'B = 0 and v'G = 0. `plant` is the scenario's, in discrete time.
pub fn conserved_sums(scenario: &Scenario, plant: &LinearModel) -> Vec<Vector> {
    let states = plant.states();
    if !plant.conserved.is_empty() {
        let island =
            |group: &Vec<usize>| Vector::from_fn(states, |state, _| f64::from(group.contains(&state))).normalize();
        return plant.conserved.iter().map(island).collect();
    }
    let acts = |channel: usize| {
        let Noise { std, mean, .. } = plant.noise[channel];
        std != 0.0 || mean != 0.0 || scenario.load_steps.iter().any(|step| step.channel == channel)
    };
    let change = plant.a.plus(&Sparse::diagonal(&vec![-1.0; states]));
    let noise = plant.g.map(|_, channel, value| f64::from(acts(channel)) * value);
    let mut moves = Sparse::beside(&[&change, &plant.b, &noise]).to_dense();
    let unit = |size: f64| if size > 0.0 { size } else { 1.0 };
    let units: Vec<f64> = moves.row_iter().map(|row| unit(row.amax())).collect();
    moves.row_iter_mut().zip(&units).for_each(|(mut row, unit)| row /= *unit);
    for mut column in moves.column_iter_mut() {
        column /= unit(column.amax());
    }
    let moved = orthonormal_basis(moves, states);
    let mut rest = Matrix::identity(states, states);
    moved.iter().for_each(|direction| rest.ger(-1.0, direction, direction, 1.0));
    rest.row_iter_mut().zip(&units).for_each(|(mut row, unit)| row /= *unit);
    orthonormal_basis(&rest / unit(rest.amax()), states - moved.len())
}

/// Finds at most `most` orthonormal vectors that span the `columns`, by Gram–Schmidt with the longest column first.
fn orthonormal_basis(mut columns: Matrix, most: usize) -> Vec<Vector> {
    let mut basis = Vec::new();
    while basis.len() < most {
        let lengths = Vector::from_iterator(columns.ncols(), columns.column_iter().map(|column| column.norm()));
        let (longest, length) = lengths.argmax();
        if length.is_nan() || length <= UNMOVED {
            break;
        }
        let direction = columns.column(longest) / length;
        columns.ger(-1.0, &direction, &columns.tr_mul(&direction), 1.0);
        basis.push(direction);
    }
    basis
}
