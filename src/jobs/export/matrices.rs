//! The model as named arrays.

use super::arrays::Array;
use crate::analysis::DensePlant;
use crate::error::Result;
use crate::model::{LinearModel, Scenario, StructuredGain};
use crate::numeric::Matrix;

const CONVENTION: &str = "x(t+1) = A x + B u + G w and y = C x + v, with u = -K y, cost x'Qx + 2 x'Nu + u'Ru, \
                          W the covariance of G w, and V that of v";

pub fn model_arrays(scenario: &Scenario, gain: &StructuredGain) -> Result<Vec<(&'static str, Array)>> {
    let plant = scenario.require_linear_model()?.stored()?;
    let dense = DensePlant::new(&plant, &plant.noise);
    let (outputs, inputs, channels) = (scenario.signals.outputs, plant.inputs(), plant.disturbances());
    // A plant that was given with a C has its outputs before its own states.
    let first = scenario.signals.weighed.start;
    let states = dense.a.nrows() - first;
    let own_rows = |matrix: &Matrix, columns: usize| matrix.view((first, 0), (states, columns)).into_owned();
    let a = dense.a.view((first, first), (states, states)).into_owned();
    let (b, g, scaled) =
        (own_rows(&dense.b, inputs), own_rows(&dense.g, channels), own_rows(&dense.noise_input, channels));
    let w = &scaled * scaled.transpose();
    let c = plant.c.as_ref().map_or_else(|| Matrix::identity(outputs, states), |c| c.to_dense());
    let variance = |output: usize| plant.noise.get(channels + output).map_or(0.0, |noise| noise.std * noise.std);
    let v = Matrix::from_fn(outputs, outputs, |row, column| if row == column { variance(row) } else { 0.0 });

    let weights = scenario.cost.factors.transpose().times(&scenario.cost.factors).to_dense();
    let weighed = plant.states() - first;
    let q = weights.view((first, first), (weighed, weighed)).into_owned().resize(states, states, 0.0);
    let n = weights.view((first, plant.states()), (weighed, inputs)).into_owned().resize_vertically(states, 0.0);
    let r = weights.view((plant.states(), plant.states()), (inputs, inputs)).into_owned();
    let k = gain.to_dense(&scenario.structure);
    let mask = scenario.structure.mask();

    let (kept, t) = reduction(&plant, states);
    let matrices = [
        ("A_reduced", a.select_rows(&kept) * &t),
        ("B_reduced", b.select_rows(&kept)),
        ("G_reduced", g.select_rows(&kept)),
        ("noise_std", Matrix::from_fn(1, channels, |_, channel| plant.noise[channel].std)),
        ("C_reduced", &c * &t),
        ("Q_reduced", t.transpose() * &q * &t),
        ("W_reduced", w.select_rows(&kept).select_columns(&kept)),
        ("K_reduced", &k * &c * &t),
        ("mask", Matrix::from_fn(inputs, outputs, |input, output| f64::from(mask[input].contains(&output)))),
        ("dt", Matrix::repeat(1, 1, scenario.dt)),
    ];
    let loads = &scenario.signals.labels[plant.states() + inputs..];
    let memories = dense.remembered.iter().map(|&channel| format!("{}_memory", loads[channel]));
    let names: Vec<String> = scenario.signals.labels[first..plant.states()].iter().cloned().chain(memories).collect();
    let texts = [
        ("reduced_state_names", kept.iter().map(|&state| names[state].clone()).collect()),
        ("state_names", names),
        ("output_names", scenario.signals.labels[..outputs].to_vec()),
        ("input_names", scenario.signals.labels[plant.states()..][..inputs].to_vec()),
        ("disturbance_names", loads[..channels].to_vec()),
        ("convention", vec![CONVENTION.into()]),
    ];
    let whole =
        [("A", a), ("B", b), ("C", c), ("G", g), ("Q", q), ("R", r), ("N", n), ("W", w), ("V", v), ("K", k), ("T", t)];
    let matrices = whole.into_iter().chain(matrices).map(|(name, matrix)| (name, Array::Matrix(matrix)));
    Ok(matrices.chain(texts.map(|(name, texts)| (name, Array::Texts(texts)))).collect())
}

/// Returns the indices of the independent states, and T in x = T x_reduced. The tie flow that is left out of each
/// island is minus the sum of the others.
fn reduction(plant: &LinearModel, states: usize) -> (Vec<usize>, Matrix) {
    let kept = plant.independent_states(states);
    let mut t = Matrix::identity(states, states);
    for (&last, others) in plant.conserved.iter().filter_map(|group| group.split_last()) {
        others.iter().for_each(|&other| t[(last, other)] = -1.0);
    }
    let t = t.select_columns(&kept);
    (kept, t)
}
