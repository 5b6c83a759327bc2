//! From the predictor to a model in state space, whose state is the measurements and what of the past helps to predict them.

use nalgebra::SymmetricEigen;

use super::filters::mix_filters;
use super::model::FittedModel;
use super::moments::{RecordMoments, StandardMoments};
use super::predictor::{pivots, prediction_errors};
use crate::numeric::{Matrix, Vector, part};

/// What a hidden state must add to twice the log-likelihood of all later predictions.
const STATE_WORTH: f64 = 50.0;
/// The exact analysis takes no more.
const MOST_STATES: usize = 1000;
const LEAST_SAMPLES: usize = 30;
/// A singular value counts if it is so many times the largest that noise alone would give.
const OVER_NOISE: f64 = 1.1;

/// `None` if the records are too short, or no measurement varies.
pub fn fit(moments: &RecordMoments) -> Option<FittedModel> {
    let moments = &moments.standardised().filter(|_| moments.samples >= LEAST_SAMPLES)?;
    let (past, outputs, signals) = (moments.past(), moments.kept.len(), moments.units.len());
    let errors = prediction_errors(moments);
    let noise_root = errors.columns(past, outputs).into_owned().try_inverse()?;
    let on_past = errors.columns(0, past).into_owned();

    // Each of these has a row of weights on the past: for [y; h; u], where h is hidden, and for [y; h] in the next tick.
    let (now, products) = present_terms(moments, &on_past);
    let states = now.nrows() - (signals - outputs);
    let memories = now.view((outputs, signals), (states - outputs, past - signals)).into_owned();
    let next = stacked(&[
        Matrix::identity(outputs, past) - &noise_root * on_past,
        mix_filters(&memories, &moments.bank.transition()),
    ]);

    // Least squares of the predicted next state on the whitened present one.
    let root = (products / moments.samples).cholesky()?.unpack();
    let mut whitening = Matrix::identity(now.nrows(), now.nrows());
    root.solve_lower_triangular_mut(&mut whitening);
    let with_whitened = moments.gram.columns(0, past).into_owned() * (&whitening * &now).transpose() / moments.samples;
    let missed = significant_part(errors * &with_whitened * moments.samples.sqrt()) / moments.samples.sqrt();
    let correction = (&noise_root * missed).resize_vertically(states, 0.0);
    let on_whitened = &next * with_whitened.resize_vertically(past, 0.0) + correction;

    // The hidden states become uncorrelated with y and with each other. Noise on one of them then means what it seems to.
    let [mut to_state, mut from_state] = [&whitening, &root].map(|matrix| matrix.clone().resize(states, states, 0.0));
    to_state.rows_mut(0, outputs).copy_from(&Matrix::identity(outputs, states));
    let on_outputs = from_state.columns(0, outputs) * whitening.view((0, 0), (outputs, outputs));
    from_state.columns_mut(0, outputs).copy_from(&on_outputs);

    let (all_outputs, hidden) = (moments.to_outputs.nrows(), states - outputs);
    let unit = |signal: usize| moments.units[signal].recip();
    let of_outputs =
        Matrix::from_fn(outputs, all_outputs, |own, output| f64::from(moments.kept[own] == output) * unit(own));
    let of_inputs = Matrix::from_diagonal(&Vector::from_fn(signals - outputs, |input, _| unit(outputs + input)));
    let identity = Matrix::identity(hidden, hidden);
    let whitened = whitening * diagonal_blocks(&(from_state * diagonal_blocks(&of_outputs, &identity)), &of_inputs);
    let to_state = diagonal_blocks(&moments.to_outputs, &identity) * to_state;

    let hidden_mean =
        |rows: &Matrix| (&to_state * (rows.rows(0, states) * moments.means.rows(0, past))).remove_rows(0, all_outputs);
    let [output_mean, input_mean, next_mean] = &moments.signal_means;
    let joined = |parts: &[&Vector]| Vector::from_vec(parts.iter().flat_map(|part| part.as_slice()).copied().collect());
    let mean = joined(&[output_mean, &hidden_mean(&now), input_mean]);
    let dynamics = &to_state * on_whitened * &whitened;
    let by_surprise = to_state.columns(0, outputs).into_owned();
    let model = FittedModel {
        outputs: all_outputs,
        drift: joined(&[next_mean, &hidden_mean(&next)]) - &dynamics * &mean,
        dynamics,
        noise: &by_surprise * noise_root,
        observer: by_surprise * of_outputs,
        doubt: whitened / moments.samples.sqrt(),
        mean,
        samples: moments.samples,
        sizes: Vec::from_iter(output_sizes(moments).chain(moments.units[outputs..].iter().copied())),
        kept: moments.kept.clone(),
    };
    [&model.dynamics, &model.noise, &model.doubt].iter().all(|matrix| matrix.sum().is_finite()).then_some(model)
}

fn output_sizes(moments: &StandardMoments) -> impl Iterator<Item = f64> {
    let count = moments.kept.len();
    let covariance = moments.gram.view((0, 0), (count, count)) / moments.samples;
    let variances = (&moments.to_outputs * covariance * moments.to_outputs.transpose()).diagonal();
    (0..variances.len()).map(move |output| variances[output].sqrt())
}

/// The weights on the past that give [y; h; u], and the sums of their products. Each candidate for a hidden state is what
/// the filters hold of one measurement's later predictions, so this is a balanced truncation of the predictor, by pivoting.
fn present_terms(moments: &StandardMoments, errors: &Matrix) -> (Matrix, Matrix) {
    let (past, outputs, signals) = (moments.past(), moments.kept.len(), moments.units.len());
    let on_filters = errors.columns(signals, past - signals).into_owned();
    let effect = |future: &Matrix| mix_filters(&on_filters, future).insert_columns(0, signals, 0.0);
    let effects = Vec::from_iter(moments.bank.futures().iter().map(effect));
    let candidates = stacked(&[Matrix::identity(signals, past), stacked(&effects)]);
    let products = &candidates * moments.gram.clone().resize(past, past, 0.0) * candidates.transpose();
    let most = signals + (moments.samples as usize / 10).min(MOST_STATES - moments.to_outputs.nrows());
    let chosen = pivots(products.clone(), signals, STATE_WORTH, most);
    let terms = [&chosen[..outputs], &chosen[signals..], &chosen[outputs..signals]].concat();
    (candidates.select_rows(&terms), part(&products, &terms, &terms))
}

/// A sparse regression misses an effect that is spread over many terms, as when noisy signals nearly add up to zero. That
/// leaves its errors correlated with the state. This takes those correlations, each in units of its standard error, and keeps
/// only what stands out from the noise.
fn significant_part(correlations: Matrix) -> Matrix {
    let (rows, columns) = correlations.shape();
    let least = (OVER_NOISE * ((rows as f64).sqrt() + (columns as f64).sqrt())).powi(2);
    let modes = SymmetricEigen::try_new(&correlations * correlations.transpose(), f64::EPSILON, 100 * rows);
    let Some(modes) = modes else { return correlations };
    let directions =
        modes.eigenvectors.select_columns(&Vec::from_iter((0..rows).filter(|&mode| modes.eigenvalues[mode] > least)));
    &directions * (directions.transpose() * correlations)
}

fn stacked(parts: &[Matrix]) -> Matrix {
    let mut all = Matrix::zeros(parts.iter().map(Matrix::nrows).sum(), parts[0].ncols());
    let mut first = 0;
    for part in parts {
        all.rows_mut(first, part.nrows()).copy_from(part);
        first += part.nrows();
    }
    all
}

fn diagonal_blocks(first: &Matrix, second: &Matrix) -> Matrix {
    let mut both = first.clone().resize(first.nrows() + second.nrows(), first.ncols() + second.ncols(), 0.0);
    both.view_mut(first.shape(), second.shape()).copy_from(second);
    both
}
