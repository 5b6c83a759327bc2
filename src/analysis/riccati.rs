//! The gain of the discrete Riccati equation's stabilising solution.

use nalgebra::{Complex, Schur};

use super::lyapunov::{Powers, symmetric};
use super::model::Form;
use crate::error::{Error, Result};
use crate::numeric::Matrix;

pub fn gain(a: &Matrix, b: &Matrix, Form { q, r, n, .. }: &Form) -> Result<Matrix> {
    // With u = v − R⁻¹N'x, the cost has no cross weight in x and v.
    let shift = r.clone().lu().solve(&n.transpose()).ok_or_else(|| not_stabilisable(a, b))?;
    Ok(without_cross_weight(&(a - b * &shift), b, &symmetric(q - n * &shift), r)? + shift)
}

fn without_cross_weight(a: &Matrix, b: &Matrix, q: &Matrix, r: &Matrix) -> Result<Matrix> {
    // A little weight on every state makes the doubling find a stabilising gain even where Q
    // overlooks an unstable mode. Newton's method, which stays stabilising, then takes it out again.
    let padded = q + Matrix::identity(q.nrows(), q.ncols()) * 1e-8 * q.amax().max(r.amax());
    let greedy = |p: &Matrix| {
        let b_p = b.transpose() * p;
        (r + &b_p * b).lu().solve(&(b_p * a))
    };
    let stable = |k: Matrix| Some((Powers::new(a - b * &k)?, k));
    let first = doubling(a, b, padded, r).as_ref().and_then(greedy).and_then(stable);
    let (mut powers, mut k) = first.ok_or_else(|| not_stabilisable(a, b))?;
    let mut last_trace = f64::INFINITY;
    for _ in 0..100 {
        let p = powers.cost_to_go(&(q + k.transpose() * r * &k));
        let Some(next) = greedy(&p).and_then(stable) else { break };
        (powers, k) = next;
        if p.trace() >= last_trace * (1.0 - 1e-15) {
            break;
        }
        last_trace = p.trace();
    }
    Ok(k)
}

/// The structure-preserving doubling algorithm, which needs no inverse of A.
fn doubling(a: &Matrix, b: &Matrix, mut p: Matrix, r: &Matrix) -> Option<Matrix> {
    let mut a = a.clone();
    let mut g = b * r.clone().lu().solve(&b.transpose())?;
    for _ in 0..50 {
        let inverse = (Matrix::identity(a.nrows(), a.nrows()) + &g * &p).lu().try_inverse()?;
        let (ahead, behind) = (&inverse * &a, &a * inverse);
        p = symmetric(a.transpose() * &p * &ahead + &p);
        g = symmetric(behind * &g * a.transpose() + &g);
        a *= ahead;
        if a.norm() < 1e-13 {
            return Some(p);
        }
    }
    None
}

fn not_stabilisable(a: &Matrix, b: &Matrix) -> Error {
    let cause = match unreachable_mode(a, b) {
        Some(mode) if mode.im == 0.0 => format!("no input reaches the mode at eigenvalue {:.6}", mode.re),
        Some(mode) => format!("no input reaches the mode at eigenvalues {:.6} ± {:.6}i", mode.re, mode.im.abs()),
        None => "the inputs hardly reach one of its unstable modes".into(),
    };
    Error::input(format!("the plant is not stabilisable: {cause}"))
        .help("add an input that acts on it, or check A and B")
}

/// The unstable eigenvalue λ at which [A − λI, B] comes nearest to losing rank.
fn unreachable_mode(a: &Matrix, b: &Matrix) -> Option<Complex<f64>> {
    const MOST_SWEEPS: usize = 10_000;
    let states = a.nrows();
    let controllability = |mode: Complex<f64>| {
        let pencil = nalgebra::DMatrix::from_fn(states, states + b.ncols(), |i, j| match j.checked_sub(states) {
            Some(input) => Complex::from(b[(i, input)]),
            None => Complex::from(a[(i, j)]) - mode * f64::from(i == j),
        });
        Some((pencil.try_svd(false, false, f64::EPSILON, MOST_SWEEPS)?.singular_values.min(), mode))
    };
    let modes = Schur::try_new(a.clone(), f64::EPSILON, MOST_SWEEPS)?.complex_eigenvalues();
    let unstable = modes.iter().copied().filter(|mode| mode.norm_sqr() > 1.0 - 1e-8);
    unstable.filter_map(controllability).min_by(|first, second| first.0.total_cmp(&second.0)).map(|(_, mode)| mode)
}
