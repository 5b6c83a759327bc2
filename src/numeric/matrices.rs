//! Dense and sparse matrices.

use nalgebra::DMatrix;

use super::iteration::Beside;

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Vector = nalgebra::DVector<f64>;

pub fn part(matrix: &Matrix, rows: &[usize], columns: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |row, column| matrix[(rows[row], columns[column])])
}

pub fn add_part(matrix: &mut Matrix, rows: &[usize], columns: &[usize], part: Matrix) {
    let entries = columns.iter().flat_map(|&column| rows.iter().map(move |&row| (row, column)));
    entries.zip(&part).for_each(|(entry, value)| matrix[entry] += value);
}

/// Subtracts `factor` × `other` from `values`. Unlike nalgebra's loop, this one is compiled to vector instructions.
pub fn subtract(values: &mut [f64], factor: f64, other: &[f64]) {
    values.iter_mut().beside(other).for_each(|(value, other)| *value -= factor * other);
}

/// Subtracts the outer product `left` × `right`' from `matrix`.
pub fn subtract_outer(matrix: &mut Matrix, left: &Vector, right: &Vector) {
    let columns = matrix.as_mut_slice().chunks_mut(left.len().max(1));
    columns.zip(right).for_each(|(column, &factor)| subtract(column, factor, left.as_slice()));
}

/// A matrix kept as rows of (column, value), in column order and without zeros.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    rows: Vec<Vec<(usize, f64)>>,
    width: usize,
}

impl Sparse {
    /// Entries at the same position add up.
    pub fn new(height: usize, width: usize, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> Self {
        let mut rows = vec![Vec::new(); height];
        for (row, column, value) in entries {
            rows[row].push((column, value));
        }
        Self::from_unsorted(rows, width)
    }

    fn from_unsorted(mut rows: Vec<Vec<(usize, f64)>>, width: usize) -> Self {
        for row in &mut rows {
            row.sort_by_key(|&(column, _)| column);
            row.dedup_by(|later, kept| {
                let same = later.0 == kept.0;
                if same {
                    kept.1 += later.1;
                }
                same
            });
            row.retain(|&(_, value)| value != 0.0);
        }
        Self { rows, width }
    }

    pub fn diagonal(values: &[f64]) -> Self {
        Self::new(values.len(), values.len(), values.iter().enumerate().map(|(i, &value)| (i, i, value)))
    }

    pub fn from_dense(dense: &DMatrix<f64>) -> Self {
        let (height, width) = dense.shape();
        Self::new(height, width, (0..height).flat_map(|i| (0..width).map(move |j| (i, j, dense[(i, j)]))))
    }

    pub fn to_dense(&self) -> DMatrix<f64> {
        let mut dense = DMatrix::zeros(self.height(), self.width);
        for (row, column, value) in self.entries() {
            dense[(row, column)] = value;
        }
        dense
    }

    pub fn height(&self) -> usize {
        self.rows.len()
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[(usize, f64)] {
        &self.rows[row]
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, f64)> + '_ {
        (self.rows.iter().enumerate()).flat_map(|(i, row)| row.iter().map(move |&(j, value)| (i, j, value)))
    }

    pub fn is_finite(&self) -> bool {
        self.entries().all(|(_, _, value)| value.is_finite())
    }

    pub fn map(&self, change: impl Fn(usize, usize, f64) -> f64) -> Self {
        Self::new(self.height(), self.width, self.entries().map(|(i, j, value)| (i, j, change(i, j, value))))
    }

    pub fn transpose(&self) -> Self {
        Self::new(self.width, self.height(), self.entries().map(|(i, j, value)| (j, i, value)))
    }

    pub fn plus(&self, other: &Self) -> Self {
        Self::new(self.height(), self.width, self.entries().chain(other.entries()))
    }

    pub fn times(&self, other: &Self) -> Self {
        self.times_within(other, 0.0, usize::MAX).expect("no limit is set")
    }

    /// The product without entries of size `negligible` or less, unless more than `limit` remain.
    pub fn times_within(&self, other: &Self, negligible: f64, limit: usize) -> Option<Self> {
        let mut sums = vec![0.0; other.width];
        let mut last_row = vec![usize::MAX; other.width];
        let mut touched = Vec::new();
        let mut rows = Vec::new();
        let mut count = 0;
        for (i, row) in self.rows.iter().enumerate() {
            for &(k, left) in row {
                for &(j, right) in &other.rows[k] {
                    if last_row[j] != i {
                        (last_row[j], sums[j]) = (i, 0.0);
                        touched.push(j);
                    }
                    sums[j] += left * right;
                }
            }
            touched.sort_unstable();
            let kept =
                touched.drain(..).map(|j| (j, sums[j])).filter(|(_, sum)| sum.abs() > negligible || sum.is_nan());
            let kept: Vec<_> = kept.collect();
            count += kept.len();
            if count > limit {
                return None;
            }
            rows.push(kept);
        }
        Some(Self { rows, width: other.width })
    }

    /// Joins the matrices side by side.
    pub fn beside(parts: &[&Self]) -> Self {
        let (mut entries, mut width) = (Vec::new(), 0);
        for part in parts {
            entries.extend(part.entries().map(|(i, j, value)| (i, width + j, value)));
            width += part.width;
        }
        Self::new(parts[0].height(), width, entries)
    }

    pub fn columns(&self, range: std::ops::Range<usize>) -> Self {
        let inside = self.entries().filter(|(_, j, _)| range.contains(j));
        Self::new(self.height(), range.len(), inside.map(|(i, j, value)| (i, j - range.start, value)))
    }

    /// The infinity norm: the largest sum of magnitudes along a row.
    pub fn norm(&self) -> f64 {
        self.rows.iter().map(|row| row.iter().map(|(_, value)| value.abs()).sum()).fold(0.0, f64::max)
    }
}

/// A sparse row, as pairs of a column and a value, times a factor.
pub fn scaled(row: &[(usize, f64)], factor: f64) -> impl Iterator<Item = (usize, f64)> {
    row.iter().map(move |&(column, value)| (column, factor * value))
}
