//! Products of large dense matrices. They are cut into blocks that depend on the size alone, so that any number of
//! threads gives the same bytes.

use std::ops::Range;

use nalgebra::{DMatrixView, Dyn};

use super::matrices::Matrix;
use crate::interrupt::{in_parallel, threads};

/// A thinner block would spend too much of its time on packing its factors, and on starting its thread.
const LEAST_BLOCK: usize = 90;
const MOST_BLOCKS: usize = 8;
/// nalgebra has a product of its own for up to five rows, which reads beyond a transposed view. So a small matrix is copied.
const LEAST_VIEWED: usize = 12;

type View<'a> = DMatrixView<'a, f64, Dyn, Dyn>;

/// The `matrix` or its transpose, without a copy.
fn view(matrix: &Matrix, is_transposed: bool) -> View<'_> {
    let (rows, columns) = matrix.shape();
    match is_transposed {
        false => View::from_slice_with_strides(matrix.as_slice(), rows, columns, 1, rows),
        true => View::from_slice_with_strides(matrix.as_slice(), columns, rows, rows, 1),
    }
}

fn blocks(size: usize) -> Vec<Range<usize>> {
    let count = (size / LEAST_BLOCK).clamp(1, MOST_BLOCKS);
    (0..count).map(|block| size * block / count..size * (block + 1) / count).collect()
}

pub fn square(matrix: &Matrix) -> Matrix {
    let (size, blocks) = (matrix.nrows(), blocks(matrix.nrows()));
    if blocks.len() == 1 {
        return matrix * matrix;
    }
    let parts = in_parallel(blocks.len(), threads(), &|block| matrix * matrix.columns_range(blocks[block].clone()));
    Matrix::from_vec(size, size, Vec::from_iter(parts.iter().map(Matrix::as_slice)).concat())
}

/// Adds F X F' to a symmetric X, or F' X F if F `is_transposed`. Only the blocks on one side of the diagonal are computed.
pub fn add_congruent(x: &mut Matrix, f: &Matrix, is_transposed: bool) {
    let (size, blocks) = (x.nrows(), blocks(x.nrows()));
    if size < LEAST_VIEWED {
        let (left, right) = if is_transposed { (&f.transpose(), f) } else { (f, &f.transpose()) };
        return x.gemm(1.0, left, &(&*x * right), 1.0);
    }
    let (left, right) = (view(f, is_transposed), view(f, !is_transposed));
    if blocks.len() == 1 {
        let inner = &*x * right;
        return x.gemm(1.0, &left, &inner, 1.0);
    }
    let lower =
        |block: usize| left.rows_range(blocks[block].start..) * (&*x * right.columns_range(blocks[block].clone()));
    for (part, block) in in_parallel(blocks.len(), threads(), &lower).iter().zip(&blocks) {
        for (column, added) in block.clone().zip(part.as_slice().chunks(size - block.start)) {
            let own = &mut x.as_mut_slice()[column * size..][block.start..size];
            own.iter_mut().zip(added).for_each(|(value, added)| *value += added);
        }
    }
    x.fill_upper_triangle_with_lower_triangle();
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::interrupt::with_threads;

    #[test]
    fn blocks_give_the_plain_products_and_threads_change_no_bit() {
        for size in (1..=LEAST_VIEWED).chain([181, 275]) {
            let f = Matrix::from_fn(size, size, |row, column| ((3 * row + 7 * column * column) as f64).sin());
            let x = &f * f.transpose();
            for (is_transposed, plain) in [(false, &f * &x * f.transpose()), (true, f.transpose() * &x * &f)] {
                let [one, three] = [1, 3].map(|threads| {
                    let mut sum = x.clone();
                    with_threads(threads, || add_congruent(&mut sum, &f, is_transposed));
                    sum
                });
                assert!(one == three && (one - &x - &plain).amax() <= 1e-12 * plain.amax());
            }
            assert!((square(&f) - &f * &f).amax() < 1e-11);
        }
    }
}
