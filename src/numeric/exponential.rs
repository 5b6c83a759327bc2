//! Steps a linear plant: the exact zero-order hold by scaling and squaring, and the length of a series that replaces it.
//!
//! A Taylor series, unlike a Padé quotient, needs no dense solve and keeps exact zeros, so islands
//! stay apart and the influence of a far microgrid is dropped once it falls below round-off.

use super::matrices::Sparse;

/// An entry of this size is below round-off in a balanced matrix, whose largest entries are near one.
const NEGLIGIBLE: f64 = 1e-19;
/// A matrix with this many entries takes about 500 MB.
pub const MOST_ENTRIES: usize = 30_000_000;
/// The terms of the Taylor series. At a norm of ½, the first term left out is below 1e-19.
const TAYLOR_TERMS: usize = 16;

/// Powers of two d for which the entries a_ij d_j / d_i are of like size whatever the states' units.
fn balance(a: &Sparse) -> Vec<f64> {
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

/// Discretises dx/dt = A x + B u with u held for `dt`. Returns [A_d B_d], or `None` if it has more than `most_entries`.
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
    // Working on exp − I keeps the slow modes of a stiff plant from being rounded away beside the identity.
    let mut negligible = NEGLIGIBLE * 0.5f64.powi(squarings);
    let (mut exp_minus_identity, mut term) = (small.clone(), small.clone());
    for k in 2..=TAYLOR_TERMS {
        term = term.times_within(&small.map(|_, _, value| value / k as f64), negligible, most_entries)?;
        exp_minus_identity = exp_minus_identity.plus(&term);
    }
    let identity = |weight| Sparse::diagonal(&vec![weight; size]);
    for _ in 0..squarings {
        negligible *= 2.0;
        exp_minus_identity = (exp_minus_identity.times_within(&exp_minus_identity, negligible, most_entries)?)
            .plus(&exp_minus_identity.map(|_, _, value| 2.0 * value));
        if !exp_minus_identity.is_finite() {
            break;
        }
    }
    let whole = exp_minus_identity.plus(&identity(1.0));
    let kept = whole.entries().filter(|&(i, _, _)| i < states);
    Some(Sparse::new(states, size, kept.map(|(i, j, value)| (i, j, value * scales[i] / scales[j]))))
}

/// A simulation leaves out a contribution that is below this share of a state's change.
const NEGLIGIBLE_SHARE: f64 = 1e-13;
/// The limit on the largest eigenvalue times the length of a substep. Longer substeps lose digits to cancellation.
const LONGEST_SUBSTEP: f64 = 3.0;

/// Drops the entries of `matrix` that are negligible within their row, in the units that balance `a`. Each column
/// beyond the states is taken in the units of its largest entry.
pub fn without_negligible_entries(matrix: &Sparse, a: &Sparse) -> Sparse {
    let (states, mut units) = (a.height(), balance(a));
    units.resize(matrix.width(), f64::MAX);
    for (row, column, value) in matrix.entries().filter(|&(row, column, _)| column >= states && row < states) {
        units[column] = units[column].min(units[row] / value.abs());
    }
    let size = |&(column, value): &(usize, f64)| value.abs() * units[column];
    let largest: Vec<f64> =
        (0..matrix.height()).map(|row| matrix.row(row).iter().map(size).fold(0.0, f64::max)).collect();
    matrix.map(|row, column, value| if size(&(column, value)) < NEGLIGIBLE_SHARE * largest[row] { 0.0 } else { value })
}

const POWER_ITERATIONS: usize = 60;

/// Power iteration on A `dt`, in balanced units. Returns the growth in each step, and the geometric mean of the later half.
fn growth(a: &Sparse, dt: f64) -> ([f64; POWER_ITERATIONS], f64) {
    let units = balance(a);
    let a = a.map(|row, column, value| value * dt * units[column] / units[row]);
    let mut vector: Vec<f64> = (0..a.height()).map(|row| (1.0 + (row as f64).powi(2)).sin()).collect();
    let mut growth = [0.0; POWER_ITERATIONS];
    for growth in &mut growth {
        vector =
            (0..a.height()).map(|row| a.row(row).iter().map(|&(column, value)| value * vector[column]).sum()).collect();
        *growth = vector.iter().fold(f64::MIN_POSITIVE, |largest, value| value.abs().max(largest));
        vector.iter_mut().for_each(|value| *value /= *growth);
    }
    (
        growth,
        (growth[POWER_ITERATIONS / 2..].iter().map(|growth| growth.ln()).sum::<f64>() / (POWER_ITERATIONS / 2) as f64)
            .exp(),
    )
}

/// An estimate of the largest magnitude of an eigenvalue.
pub fn spectral_radius_estimate(a: &Sparse) -> f64 {
    growth(a, 1.0).1
}

/// The number of substeps, and of Taylor terms in each, that integrate exp(A τ) over `dt`.
pub fn series_length(a: &Sparse, dt: f64) -> (usize, usize) {
    let (growth, radius) = growth(a, dt);
    let substeps = (radius / LONGEST_SUBSTEP).ceil().max(1.0);
    let mut term = 1.0;
    let is_small = |(power, growth): (usize, &f64)| {
        term *= growth / substeps / (power + 2) as f64;
        term < NEGLIGIBLE_SHARE
    };
    (substeps as usize, growth.iter().enumerate().position(is_small).unwrap_or(POWER_ITERATIONS).max(1) + 1)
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
