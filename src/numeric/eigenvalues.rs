//! Eigenvalues by the shifted QR algorithm, as in Golub and Van Loan's "Matrix Computations", section 7.5.
//!
//! nalgebra's version has no exceptional shifts, and never ends on some symmetric networks.

use nalgebra::{DMatrix, Hessenberg};

pub type Complex = nalgebra::Complex<f64>;
pub type ComplexMatrix = DMatrix<Complex>;

/// The limit on QR sweeps for one eigenvalue, which takes two or three as a rule.
const MOST_SWEEPS: usize = 100;

/// The norm |re| + |im|, which needs no square root.
pub fn l1_norm(value: Complex) -> f64 {
    value.re.abs() + value.im.abs()
}

/// Returns `None` if the iteration does not converge. A matrix that is not finite has eigenvalues that are not.
pub fn eigenvalues(matrix: ComplexMatrix) -> Option<Vec<Complex>> {
    let matrix = balanced(matrix);
    hessenberg_eigenvalues(if matrix.nrows() > 2 { Hessenberg::new(matrix).unpack_h() } else { matrix })
}

/// Scales each row and its column to like sizes, as Parlett and Reinsch do. Otherwise a state in large units would drown
/// the others in its round-off. The factors are powers of two, so no eigenvalue changes by a bit.
fn balanced(mut matrix: ComplexMatrix) -> ComplexMatrix {
    for _ in 0..MOST_SWEEPS {
        let mut is_balanced = true;
        for index in 0..matrix.nrows() {
            let others = || (0..matrix.nrows()).filter(|&other| other != index);
            let row: f64 = others().map(|other| l1_norm(matrix[(index, other)])).sum();
            let column: f64 = others().map(|other| l1_norm(matrix[(other, index)])).sum();
            let factor = ((row / column).log2() / 2.0).round().exp2();
            if factor.is_normal() && column * factor + row / factor < 0.95 * (column + row) {
                matrix.column_mut(index).scale_mut(factor);
                matrix.row_mut(index).unscale_mut(factor);
                is_balanced = false;
            }
        }
        if is_balanced {
            break;
        }
    }
    matrix
}

/// As [`eigenvalues`], for a matrix that is zero below its first subdiagonal and needs no balancing.
pub fn hessenberg_eigenvalues(mut h: ComplexMatrix) -> Option<Vec<Complex>> {
    if !h.iter().all(|&entry| l1_norm(entry).is_finite()) {
        return Some(vec![Complex::new(f64::NAN, f64::NAN); h.nrows()]);
    }
    let negligible = f64::EPSILON * h.iter().copied().map(l1_norm).fold(0.0, f64::max);
    for last in (1..h.nrows()).rev() {
        for sweep in 1.. {
            let is_split = |&row: &usize| l1_norm(h[(row, row - 1)]) <= negligible;
            let first = (1..=last).rev().find(is_split).unwrap_or(0);
            if first == last {
                break;
            } else if sweep > MOST_SWEEPS {
                return None;
            }
            // Every tenth sweep has an exceptional shift, which breaks a cycle.
            let exceptional = if sweep % 10 == 0 { l1_norm(h[(last, last - 1)]) } else { 0.0 };
            let shift = wilkinson_shift(&h, last) + Complex::new(0.75, 0.4) * exceptional;
            qr_step(&mut h, first, last, shift);
        }
    }
    Some(h.diagonal().iter().copied().collect())
}

/// The eigenvalue of the last 2 × 2 block that is nearer to its last entry.
fn wilkinson_shift(h: &ComplexMatrix, last: usize) -> Complex {
    let half = (h[(last - 1, last - 1)] - h[(last, last)]) / 2.0;
    let product = h[(last - 1, last)] * h[(last, last - 1)];
    let root = (half * half + product).sqrt();
    let larger = if (half.conj() * root).re < 0.0 { half - root } else { half + root };
    if larger.norm_sqr() > 0.0 { h[(last, last)] - product / larger } else { h[(last, last)] }
}

/// Factorises H − shift = QR, and sets H = RQ + shift, on the block from `first` to `last`.
fn qr_step(h: &mut ComplexMatrix, first: usize, last: usize, shift: Complex) {
    let size = h.nrows();
    let entries = h.as_mut_slice();
    (first..=last).for_each(|index| entries[index * (size + 1)] -= shift);
    let mut rotations = Vec::with_capacity(last - first);
    for row in first..last {
        let [upper, lower] = [entries[row * (size + 1)], entries[row * (size + 1) + 1]];
        let length = (upper.norm_sqr() + lower.norm_sqr()).sqrt();
        let [cosine, sine] = if length > 0.0 { [upper / length, lower / length] } else { [1.0.into(), 0.0.into()] };
        for column in entries[row * size..(last + 1) * size].chunks_exact_mut(size) {
            let [upper, lower] = [column[row], column[row + 1]];
            column[row] = cosine.conj() * upper + sine.conj() * lower;
            column[row + 1] = cosine * lower - sine * upper;
        }
        rotations.push([cosine, sine]);
    }
    for (column, [cosine, sine]) in (first..).zip(rotations) {
        let (left, right) = entries[column * size..].split_at_mut(size);
        for (left, right) in left[first..column + 2].iter_mut().zip(&mut right[first..]) {
            (*left, *right) = (*left * cosine + *right * sine, *right * cosine.conj() - *left * sine.conj());
        }
    }
    (first..=last).for_each(|index| entries[index * (size + 1)] += shift);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn states_in_very_different_units_keep_their_eigenvalues() {
        // The path of five nodes has the eigenvalues 2 cos(kπ/6).
        let entry = |row: usize, column: usize| {
            f64::from(row.abs_diff(column) == 1) * 1e12f64.powi(row as i32 % 3 - column as i32 % 3)
        };
        let found = eigenvalues(ComplexMatrix::from_fn(5, 5, |row, column| entry(row, column).into())).unwrap();
        for exact in (1..=5).map(|k| 2.0 * (f64::from(k) * std::f64::consts::PI / 6.0).cos()) {
            assert!(found.iter().any(|value| (value - exact).norm() < 1e-12), "{found:?}");
        }
    }

    #[test]
    fn a_cyclic_shift_has_the_roots_of_unity() {
        for size in 1..12 {
            let shift = ComplexMatrix::from_fn(size, size, |row, column| f64::from(row == (column + 1) % size).into());
            let found = eigenvalues(shift).unwrap();
            for root in (0..size).map(|index| Complex::cis(std::f64::consts::TAU * index as f64 / size as f64)) {
                assert!(found.iter().any(|value| (value - root).norm() < 1e-12), "{size}: {found:?}");
            }
        }
    }
}
