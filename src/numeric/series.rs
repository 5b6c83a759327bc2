//! How much of a plant's step is worth computing.

use super::exponential::balance;
use super::sparse::Sparse;

/// The share of a state's change below which a contribution to it is left out of a simulation.
const NEGLIGIBLE: f64 = 1e-13;
/// The largest eigenvalue times the length of a substep. Longer ones lose digits to cancellation.
const LONGEST_SUBSTEP: f64 = 3.0;

/// `matrix` without the entries on states that are negligible within their row, in the units that
/// balance `a`. Further columns are taken in the units of their largest entry.
pub fn pruned(matrix: &Sparse, a: &Sparse) -> Sparse {
    let (states, mut units) = (a.height(), balance(a));
    units.resize(matrix.width(), f64::MAX);
    for (row, column, value) in matrix.entries().filter(|&(row, column, _)| column >= states && row < states) {
        units[column] = units[column].min(units[row] / value.abs());
    }
    let size = |&(column, value): &(usize, f64)| value.abs() * units[column];
    let largest: Vec<f64> =
        (0..matrix.height()).map(|row| matrix.row(row).iter().map(size).fold(0.0, f64::max)).collect();
    matrix.map(|row, column, value| if size(&(column, value)) < NEGLIGIBLE * largest[row] { 0.0 } else { value })
}

const POWERS: usize = 60;

/// By how much each power of A `dt` enlarges an irregular vector, in balanced units; and the mean of the later ones.
fn growth(a: &Sparse, dt: f64) -> ([f64; POWERS], f64) {
    let units = balance(a);
    let a = a.map(|row, column, value| value * dt * units[column] / units[row]);
    let mut vector: Vec<f64> = (0..a.height()).map(|row| (1.0 + (row as f64).powi(2)).sin()).collect();
    let mut growth = [0.0; POWERS];
    for growth in &mut growth {
        vector =
            (0..a.height()).map(|row| a.row(row).iter().map(|&(column, value)| value * vector[column]).sum()).collect();
        *growth = vector.iter().fold(f64::MIN_POSITIVE, |largest, value| value.abs().max(largest));
        vector.iter_mut().for_each(|value| *value /= *growth);
    }
    (growth, (growth[POWERS / 2..].iter().map(|growth| growth.ln()).sum::<f64>() / (POWERS / 2) as f64).exp())
}

/// About the size of the largest eigenvalue.
pub fn spectral_pace(a: &Sparse) -> f64 {
    growth(a, 1.0).1
}

/// The substeps, and the terms of the Taylor series in each, that integrate exp(A τ) over `dt`.
pub fn series_length(a: &Sparse, dt: f64) -> (usize, usize) {
    let (growth, radius) = growth(a, dt);
    let substeps = (radius / LONGEST_SUBSTEP).ceil().max(1.0);
    let mut term = 1.0;
    let is_small = |(power, growth): (usize, &f64)| {
        term *= growth / substeps / (power + 2) as f64;
        term < NEGLIGIBLE
    };
    (substeps as usize, growth.iter().enumerate().position(is_small).unwrap_or(POWERS).max(1) + 1)
}
