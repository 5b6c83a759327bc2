//! The exact zero-order hold, by scaling and squaring on sparse matrices.
//!
//! A Taylor series, unlike a Padé quotient, needs no dense solve and keeps exact zeros, so islands
//! stay apart and the influence of a far microgrid is dropped once it falls below round-off.

use super::sparse::Sparse;

/// Below round-off in a balanced matrix whose largest entries are near one.
const NEGLIGIBLE: f64 = 1e-19;
/// About 500 MB.
pub const MOST_ENTRIES: usize = 30_000_000;
/// With a norm of ½, the first term left out is below 1e-19.
const TERMS: usize = 16;

/// Powers of two d for which the entries a_ij d_j / d_i are of like size whatever the states' units.
pub fn balance(a: &Sparse) -> Vec<f64> {
    let (rows, columns) = (a, a.transpose());
    let mut scales = vec![1.0; a.height()];
    for _ in 0..30 {
        let mut changed = false;
        for i in 0..scales.len() {
            let others = |line: &[(usize, f64)], weigh: &dyn Fn(usize) -> f64| -> f64 {
                line.iter().filter(|&&(j, _)| j != i).map(|&(j, value)| value.abs() * weigh(j)).sum()
            };
            let incoming = others(rows.row(i), &|j| scales[j] / scales[i]);
            let outgoing = others(columns.row(i), &|j| scales[i] / scales[j]);
            // A state that feeds nothing, or that nothing feeds, is brought to a size of one.
            let ratio = match (incoming > 0.0, outgoing > 0.0) {
                (true, true) => (incoming / outgoing).sqrt(),
                (true, false) => incoming,
                (false, true) => outgoing.recip(),
                (false, false) => 1.0,
            };
            let factor = ratio.log2().trunc().clamp(-20.0, 20.0).exp2();
            if factor != 1.0 && factor.is_finite() {
                scales[i] *= factor;
                changed = true;
            }
        }
        if !changed {
            break;
        }
    }
    scales
}

/// [A_d, B_d] side by side for dx/dt = A x + B u with u held for `dt`, or `None` if it has
/// more than `most_entries`.
pub fn zero_order_hold(a: &Sparse, b: &Sparse, dt: f64, most_entries: usize) -> Option<Sparse> {
    let (states, size) = (a.height(), a.height() + b.width());
    let joined = Sparse::beside(&[a, b]).map(|_, _, value| value * dt);
    let mut scales = balance(&joined.columns(0..states));
    scales.resize(size, f64::MAX);
    for (i, j, value) in joined.entries().filter(|&(_, j, _)| j >= states) {
        scales[j] = scales[j].min((scales[i] / value.abs()).log2().floor().exp2());
    }
    let balanced = Sparse::new(size, size, joined.entries().map(|(i, j, value)| (i, j, value * scales[j] / scales[i])));

    let squarings = (2.0 * balanced.norm()).log2().ceil().clamp(0.0, 1100.0) as i32;
    let small = balanced.map(|_, _, value| value * 0.5f64.powi(squarings));
    // Working on exp − I keeps the slow modes of a stiff plant from drowning beside the ones.
    let mut negligible = NEGLIGIBLE * 0.5f64.powi(squarings);
    let (mut excess, mut term) = (small.clone(), small.clone());
    for k in 2..=TERMS {
        term = term.times_within(&small.map(|_, _, value| value / k as f64), negligible, most_entries)?;
        excess = excess.plus(&term);
    }
    let identity = |weight| Sparse::diagonal(&vec![weight; size]);
    for _ in 0..squarings {
        negligible *= 2.0;
        excess = (excess.times_within(&excess, negligible, most_entries)?).plus(&excess.map(|_, _, value| 2.0 * value));
        if !excess.is_finite() {
            break;
        }
    }
    let whole = excess.plus(&identity(1.0));
    let kept = whole.entries().filter(|&(i, _, _)| i < states);
    Some(Sparse::new(states, size, kept.map(|(i, j, value)| (i, j, value * scales[i] / scales[j]))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use nalgebra::{DMatrix, dmatrix};

    fn hold(a: &DMatrix<f64>, b: &DMatrix<f64>, dt: f64) -> DMatrix<f64> {
        zero_order_hold(&Sparse::from_dense(a), &Sparse::from_dense(b), dt, MOST_ENTRIES).unwrap().to_dense()
    }

    #[test]
    fn a_double_integrator_gives_the_textbook_matrices() {
        let held = hold(&dmatrix![0.0, 1.0; 0.0, 0.0], &dmatrix![0.0; 1.0], 0.5);
        assert_eq!(held, dmatrix![1.0, 0.5, 0.125; 0.0, 1.0, 0.5]);
    }

    #[test]
    fn a_stiff_mode_costs_the_slow_one_no_digits() {
        let held = hold(&dmatrix![-1e9, 0.0; 0.0, -0.01], &dmatrix![1e9; 1.0], 0.1);
        assert!((held[(1, 1)] - (-0.001f64).exp()).abs() < 1e-15);
        assert!((held[(0, 2)] - 1.0).abs() < 1e-14 && held[(0, 0)].abs() < 1e-15);
    }

    #[test]
    fn it_agrees_with_a_pade_exponential() {
        let a = DMatrix::from_fn(7, 7, |i, j| ((3 * i + 5 * j * j) as f64).sin() * 2.0);
        let b = DMatrix::from_fn(7, 2, |i, j| ((i + 7 * j) as f64).cos());
        let mut joined = DMatrix::zeros(9, 9);
        joined.view_mut((0, 0), (7, 7)).copy_from(&a);
        joined.view_mut((0, 7), (7, 2)).copy_from(&b);
        let expected = (joined * 0.7).exp().rows(0, 7).into_owned();
        assert!((hold(&a, &b, 0.7) - &expected).amax() < 1e-13 * expected.amax());
    }
}
