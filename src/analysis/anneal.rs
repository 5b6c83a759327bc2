//! Looks for a stabilising gain under a mask.
//!
//! A discount shrinks A and B until zero gain is stable. The best gain at one discount is stable at
//! a milder one, and so on until there is no discount left.

use super::descent::{Pattern, minimise};
use super::lyapunov::spectral_radius;
use super::model::{Form, Model};
use crate::numeric::Matrix;

const MOST_ROUNDS: usize = 200;

pub fn stabilise(model: &Model, pattern: &Pattern) -> Option<Matrix> {
    // Every state is excited and weighed, so that no mode can hide.
    let padded =
        |matrix: &Matrix| matrix + Matrix::identity(matrix.nrows(), matrix.ncols()) * (1e-3 * matrix.amax()).max(1e-9);
    let mut discounted = model.clone();
    discounted.w = padded(&model.w);
    discounted.drift.fill(0.0);
    discounted.forms = vec![Form { q: padded(&model.forms[0].q), ..model.forms[0].clone() }];
    let mut k = Matrix::zeros(model.b.ncols(), model.outputs);
    let mut discount = 0.0;
    for _ in 0..MOST_ROUNDS {
        let radius = spectral_radius(&model.closed_loop(&k));
        if radius < 1.0 - 1e-6 {
            return Some(k);
        }
        let room = radius.recip() - discount;
        if room < 1e-9 {
            break;
        }
        discount += 0.8 * room;
        (discounted.a, discounted.b) = (&model.a * discount, &model.b * discount);
        let tolerance = 1e-6 * discounted.values(&k)?[0];
        k = minimise(&discounted, pattern, k, &|values| (values[0], vec![1.0]), tolerance)?;
    }
    None
}
