//! Dense matrices.

use super::beside::Beside;

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;

pub fn part(matrix: &Matrix, rows: &[usize], columns: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |row, column| matrix[(rows[row], columns[column])])
}

pub fn add_part(matrix: &mut Matrix, rows: &[usize], columns: &[usize], part: Matrix) {
    let entries = columns.iter().flat_map(|&column| rows.iter().map(move |&row| (row, column)));
    entries.zip(&part).for_each(|(entry, value)| matrix[entry] += value);
}

/// Takes `factor` times `other` from the `values`. Unlike nalgebra's loop, this one is compiled to vector instructions.
pub fn subtract(values: &mut [f64], factor: f64, other: &[f64]) {
    values.iter_mut().beside(other).for_each(|(value, other)| *value -= factor * other);
}

/// Takes `left` × `right`' from the `matrix`.
pub fn subtract_outer(matrix: &mut Matrix, left: &Vector, right: &Vector) {
    let columns = matrix.as_mut_slice().chunks_mut(left.len().max(1));
    columns.zip(right).for_each(|(column, &factor)| subtract(column, factor, left.as_slice()));
}
