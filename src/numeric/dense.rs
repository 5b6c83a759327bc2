//! Dense matrices.

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;

pub fn part(matrix: &Matrix, rows: &[usize], columns: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |row, column| matrix[(rows[row], columns[column])])
}

pub fn add_part(matrix: &mut Matrix, rows: &[usize], columns: &[usize], part: Matrix) {
    let entries = columns.iter().flat_map(|&column| rows.iter().map(move |&row| (row, column)));
    entries.zip(&part).for_each(|(entry, value)| matrix[entry] += value);
}
