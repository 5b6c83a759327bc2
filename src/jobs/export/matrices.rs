//! The model as named arrays.

use nalgebra::DMatrix;

use super::arrays::Array;
use crate::error::Result;
use crate::model::{Scenario, StructuredGain};

const CONVENTION: &str = "x(t+1) = A x + B u + G w, with u = -K x, cost x'Qx + u'Ru, and W the covariance of G w";

pub fn model_arrays(scenario: &Scenario, gain: &StructuredGain) -> Result<Vec<(&'static str, Array)>> {
    let plant = scenario.plant.stored()?;
    let (states, kept) = (plant.states(), plant.independent_states());
    let [a, b, g] = [&plant.a, &plant.b, &plant.g].map(|matrix| matrix.to_dense());
    let weights = plant.cost.factors.transpose().times(&plant.cost.factors).to_dense();
    let q = weights.view((0, 0), (states, states)).into_owned();
    let r = weights.view((states, states), (b.ncols(), b.ncols())).into_owned();
    let scaled = g.map_with_location(|_, channel, value| value * plant.noise[channel].std);
    let w = &scaled * scaled.transpose();
    let k = gain.to_dense(&scenario.structure);
    let mask = scenario.structure.mask();
    // x = T x_reduced: the tie flow that is left out of each island is minus the sum of the others.
    let is_summed = |state: usize, other: usize| {
        plant.conserved.iter().any(|group| group.last() == Some(&state) && group.contains(&other))
    };
    let t = DMatrix::from_fn(states, kept.len(), |state, column| {
        if state == kept[column] {
            1.0
        } else if is_summed(state, kept[column]) {
            -1.0
        } else {
            0.0
        }
    });
    let matrices = [
        ("A_reduced", a.select_rows(&kept) * &t),
        ("B_reduced", b.select_rows(&kept)),
        ("Q_reduced", t.transpose() * &q * &t),
        ("W_reduced", w.select_rows(&kept).select_columns(&kept)),
        ("K_reduced", &k * &t),
        ("mask", DMatrix::from_fn(k.nrows(), states, |input, state| f64::from(mask[input].contains(&state)))),
        ("dt", DMatrix::repeat(1, 1, scenario.dt)),
    ];
    let texts = [
        ("state_names", plant.labels[..states].to_vec()),
        ("reduced_state_names", kept.iter().map(|&state| plant.labels[state].clone()).collect()),
        ("input_names", plant.labels[states..states + k.nrows()].to_vec()),
        ("convention", vec![CONVENTION.into()]),
    ];
    let matrices =
        [("A", a), ("B", b), ("G", g), ("Q", q), ("R", r), ("W", w), ("K", k), ("T", t)].into_iter().chain(matrices);
    Ok(matrices
        .map(|(name, matrix)| (name, Array::Matrix(matrix)))
        .chain(texts.map(|(name, texts)| (name, Array::Texts(texts))))
        .collect())
}
