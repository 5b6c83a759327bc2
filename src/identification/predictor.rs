//! Predicts each measurement's change to the next tick.
//!
//! One disturbance moves several measurements within a tick. So the measurements are put in an order, and each is predicted from the
//! past and from the changes of those before it. That disturbance is then fitted once, and the other equations are nearly exact.

use super::moments::StandardMoments;
use super::stepwise::{Regression, SparseFit};
use crate::interrupt::{cores, in_parallel};
use crate::numeric::{Matrix, subtract_outer};

/// A row for each measurement: the weights on all terms that give its error of prediction, scaled to a variance of one. These
/// errors are uncorrelated.
pub fn prediction_errors(moments: &StandardMoments) -> Matrix {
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
    let apart = errors(&in_parallel(outputs, cores(), &|output| regression(output, &[]).greedy()));
    // The least predictable come first, since the disturbances enter there.
    let order = pivots(&apart * &moments.gram * apart.transpose(), 0, f64::NEG_INFINITY, outputs);
    let earlier = |output: usize| order.split(|&other| other == output).next().unwrap_or_default();
    let fits = in_parallel(outputs, cores(), &|output| regression(output, earlier(output)).averaged());
    errors(&fits).map_with_location(|output, _, weight| weight / fits[output].variance.sqrt())
}

/// The pivots of a Cholesky factorisation of these sums of products: so many `forced` first terms, and then each time the term
/// of which most is left. It ends when no more than `least` is left of any, or at the `most` pivots.
pub fn pivots(mut gram: Matrix, forced: usize, least: f64, most: usize) -> Vec<usize> {
    let round_off = gram.diagonal() * 1e-12;
    let mut chosen = Vec::new();
    while chosen.len() < most {
        let is_left = |&term: &usize| gram[(term, term)] > least.max(round_off[term]);
        let largest = (forced..gram.nrows()).filter(is_left).max_by(|&a, &b| gram[(a, a)].total_cmp(&gram[(b, b)]));
        let Some(pivot) = (chosen.len() < forced).then_some(chosen.len()).or(largest) else { break };
        let column = gram.column(pivot).into_owned();
        subtract_outer(&mut gram, &column, &(&column / column[pivot]));
        chosen.push(pivot);
    }
    chosen
}
