//! Looks for a stabilising gain under a mask.
//!
//! A discount shrinks A and B until zero gain is stable. The best gain at one discount is stable at
//! a milder one, and so on until there is no discount left.

use super::closed_loop::Loop;
use super::descent::{Accuracy, minimise};
use super::goal::{Goal, is_stable};
use super::model::{Form, Model};
use super::pattern::Pattern;
use crate::numeric::Matrix;

const MOST_ROUNDS: usize = 200;

/// Finds a gain that is stable in all the `cases`. The start `k` must be zero.
pub fn stabilise(cases: &[(Loop, f64)], pattern: &Pattern, mut k: Matrix) -> Option<Matrix> {
    // Every state is excited and weighed, so that no mode can hide.
    let padded =
        |matrix: &Matrix| matrix + Matrix::identity(matrix.nrows(), matrix.ncols()) * (1e-3 * matrix.amax()).max(1e-9);
    let discount_one = |closed: &Loop, in_a_tick: f64| {
        closed.with_models(&|model, ticks| {
            let (by, forms) =
                (in_a_tick.powi(ticks as i32), vec![Form { q: padded(&model.forms[0].q), ..model.forms[0].clone() }]);
            let (a, b) = (&model.a * by, &model.b * by);
            Model { a, b, w: padded(&model.w), drift: &model.drift * 0.0, forms, ..model.clone() }
        })
    };
    let discounted = |by: f64| Vec::from_iter(cases.iter().map(|(closed, share)| (discount_one(closed, by), *share)));
    let mut discount = 0.0;
    for _ in 0..MOST_ROUNDS {
        let radius = cases.iter().map(|(closed, _)| closed.spectral_radius(&k)).fold(0.0, f64::max);
        if radius < 1.0 - 1e-6 && is_stable(cases, &k) {
            return Some(k);
        }
        // Under loss, the loop's variance becomes unstable before its mean does.
        let room = radius.recip() - discount;

        discount = (0..30)
            .map(|halvings| 0.8 * room * 0.5f64.powi(halvings))
            .take_while(|&step| step > 1e-9)
            .map(|step| discount + step)
            .find(|&next| is_stable(&discounted(next), &k))?;
        k = minimise(&Goal::unbounded(discounted(discount), pattern), k, &[], Accuracy::within(1e-6))?.k;
    }
    None
}
