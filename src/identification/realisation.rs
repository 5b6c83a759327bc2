//! Fits a predictor, and turns it into a model in state space. The model's state is the measurements, and those
//! combinations of the past that help to predict them.

use nalgebra::SymmetricEigen;

use super::filters::mix_filters;
use super::model::FittedModel;
use super::moments::{RecordMoments, StandardMoments};
use super::stepwise::{Regression, SparseFit};
use crate::interrupt::{in_parallel, threads};
use crate::numeric::{Matrix, Vector, part, subtract_outer};

/// A hidden state is kept if it adds this much to twice the log-likelihood of all later predictions.
const STATE_PENALTY: f64 = 50.0;
/// The exact analysis takes no more states than this.
const MOST_STATES: usize = 1000;
const LEAST_SAMPLES: usize = 30;
/// A singular value is significant if it is this many times the largest that noise alone would give.
const SIGNIFICANCE_RATIO: f64 = 1.1;

/// Returns `None` if the records are too short, or if no measurement varies.
pub fn fit(moments: &RecordMoments) -> Option<FittedModel> {
    fit_with(moments, false)
}

/// A fit that `is_dense` keeps every term. It then has more variance, but loses no slow effect that is spread over many.
pub(super) fn fit_with(moments: &RecordMoments, is_dense: bool) -> Option<FittedModel> {
    let moments = &moments.standardised().filter(|_| moments.samples >= LEAST_SAMPLES)?;
    let (past, outputs, signals) = (moments.past(), moments.kept.len(), moments.units.len());
    let errors = prediction_errors(moments, is_dense);
    let noise_root = errors.columns(past, outputs).into_owned().try_inverse()?;
    let on_past = errors.columns(0, past).into_owned();

    // `now` gives [y; h; u] as rows of weights on the past, where h is the hidden state. `next` gives [y; h] a tick later.
    let (now, products) = present_terms(moments, &on_past);
    let states = now.nrows() - (signals - outputs);
    let memories = now.view((outputs, signals), (states - outputs, past - signals)).into_owned();
    let next = stacked(&[
        Matrix::identity(outputs, past) - &noise_root * on_past,
        mix_filters(&memories, &moments.bank.transition()),
    ]);

    // The dynamics are the least-squares fit of the predicted next state to the whitened present state.
    let root = (products / moments.samples).cholesky()?.unpack();
    let mut whitening = Matrix::identity(now.nrows(), now.nrows());
    root.solve_lower_triangular_mut(&mut whitening);
    let with_whitened = moments.gram.columns(0, past).into_owned() * (&whitening * &now).transpose() / moments.samples;
    let missed = significant_part(errors * &with_whitened * moments.samples.sqrt()) / moments.samples.sqrt();
    let correction = (&noise_root * missed).resize_vertically(states, 0.0);
    let on_whitened = &next * with_whitened.resize_vertically(past, 0.0) + correction;

    // This basis makes the hidden states uncorrelated with y and with each other, so that noise on one has a plain meaning.
    let [mut to_state, mut from_state] = [&whitening, &root].map(|matrix| matrix.clone().resize(states, states, 0.0));
    to_state.rows_mut(0, outputs).copy_from(&Matrix::identity(outputs, states));
    let on_outputs = from_state.columns(0, outputs) * whitening.view((0, 0), (outputs, outputs));
    from_state.columns_mut(0, outputs).copy_from(&on_outputs);

    let (all_outputs, hidden) = (moments.to_outputs.nrows(), states - outputs);
    let unit = |signal: usize| moments.units[signal].recip();
    let of_outputs =
        Matrix::from_fn(outputs, all_outputs, |kept, output| f64::from(moments.kept[kept] == output) * unit(kept));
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
    let innovation_gain = to_state.columns(0, outputs).into_owned();
    let model = FittedModel {
        outputs: all_outputs,
        drift: joined(&[next_mean, &hidden_mean(&next)]) - &dynamics * &mean,
        dynamics,
        noise: &innovation_gain * noise_root,
        observer: innovation_gain * of_outputs,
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

/// The weights on the past that give [y; h; u], and their Gram matrix. Each candidate for a hidden state is what the
/// filters contribute to one measurement's later predictions. So this is a balanced truncation of the predictor, by
/// pivoting.
fn present_terms(moments: &StandardMoments, errors: &Matrix) -> (Matrix, Matrix) {
    let (past, outputs, signals) = (moments.past(), moments.kept.len(), moments.units.len());
    let on_filters = errors.columns(signals, past - signals).into_owned();
    let effect = |future: &Matrix| mix_filters(&on_filters, future).insert_columns(0, signals, 0.0);
    let effects = Vec::from_iter(moments.bank.futures().iter().map(effect));
    let candidates = stacked(&[Matrix::identity(signals, past), stacked(&effects)]);
    let products = &candidates * moments.gram.clone().resize(past, past, 0.0) * candidates.transpose();
    let most = signals + (moments.samples as usize / 10).min(MOST_STATES - moments.to_outputs.nrows());
    let chosen = pivots(products.clone(), signals, STATE_PENALTY, most);
    let terms = [&chosen[..outputs], &chosen[signals..], &chosen[outputs..signals]].concat();
    (candidates.select_rows(&terms), part(&products, &terms, &terms))
}

/// A sparse regression misses an effect that is spread over many terms, as when noisy signals nearly add up to zero.
/// Its errors are then correlated with the state. Of those `correlations`, in units of their standard error, this
/// function keeps the part that stands out from the noise.
fn significant_part(correlations: Matrix) -> Matrix {
    let (rows, columns) = correlations.shape();
    let least = (SIGNIFICANCE_RATIO * ((rows as f64).sqrt() + (columns as f64).sqrt())).powi(2);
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

/// Predicts each measurement's change to the next tick. Returns for each a row of weights on all terms that gives its
/// prediction error, scaled to a variance of one. The errors are uncorrelated.
///
/// One disturbance moves several measurements within a tick. So each measurement is also predicted from the changes of
/// the measurements before it in some order. The disturbance is then fitted once, and the other equations are nearly exact.
fn prediction_errors(moments: &StandardMoments, is_dense: bool) -> Matrix {
    let (past, outputs) = (moments.past(), moments.kept.len());
    let regression = |output: usize, earlier: &[usize]| Regression {
        gram: &moments.gram,
        samples: moments.samples,
        target: past + output,
        candidates: (0..past).chain(earlier.iter().map(|other| past + other)).collect(),
    };
    let errors = |fits: &[SparseFit]| {
        Matrix::from_fn(outputs, past + outputs, |output, term| {
            f64::from(term == past + output) - fits[output].coefficients[term]
        })
    };
    let unordered = errors(&in_parallel(outputs, threads(), &|output| regression(output, &[]).greedy()));
    // The least predictable measurements come first, since the disturbances enter there.
    let order = pivots(&unordered * &moments.gram * unordered.transpose(), 0, f64::NEG_INFINITY, outputs);
    let earlier = |output: usize| order.split(|&other| other == output).next().unwrap_or_default();
    let solve = |regression: &Regression| if is_dense { regression.dense() } else { regression.averaged() };
    let fits = in_parallel(outputs, threads(), &|output| solve(&regression(output, earlier(output))));
    errors(&fits).map_with_location(|output, _, weight| weight / fits[output].variance.sqrt())
}

/// The pivots of a Cholesky factorisation of `gram`. The first `forced` terms are taken in order, and then always the
/// term with the largest residual. It stops at `most` pivots, or when no residual is above `least`.
fn pivots(mut gram: Matrix, forced: usize, least: f64, most: usize) -> Vec<usize> {
    let round_off = gram.diagonal() * 1e-12;
    let mut chosen = Vec::new();
    while chosen.len() < most {
        let has_residual = |&term: &usize| gram[(term, term)] > least.max(round_off[term]);
        let largest =
            (forced..gram.nrows()).filter(has_residual).max_by(|&a, &b| gram[(a, a)].total_cmp(&gram[(b, b)]));
        let Some(pivot) = (chosen.len() < forced).then_some(chosen.len()).or(largest) else { break };
        let column = gram.column(pivot).into_owned();
        subtract_outer(&mut gram, &column, &(&column / column[pivot]));
        chosen.push(pivot);
    }
    chosen
}
