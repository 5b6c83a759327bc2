//! Arithmetic on packs. Each kernel is inlined into a caller that `dispatch!` has compiled once for
//! each instruction set.

use fearless_simd::{f64x8, mask64x8, prelude::*};

use super::Pack;
use crate::math::Sparse;

/// Rows multiplied at once, so that each loaded pack feeds four sums.
const PANEL: usize = 4;

#[inline(always)]
pub(super) fn load<S: Simd>(simd: S, pack: &Pack) -> f64x8<S> {
    f64x8::load_array_ref(simd, &pack.0)
}

/// A sparse matrix, cut into panels of four rows that each list the columns they use.
pub struct Panels {
    panels: Vec<Vec<(usize, [f64; PANEL])>>,
}

impl Panels {
    pub fn new(matrix: &Sparse) -> Self {
        let panel = |first: usize| {
            let mut columns = std::collections::BTreeMap::new();
            for row in first..matrix.height().min(first + PANEL) {
                for &(column, value) in matrix.row(row) {
                    columns.entry(column).or_insert([0.0; PANEL])[row - first] = value;
                }
            }
            columns.into_iter().collect()
        };
        Self { panels: (0..matrix.height()).step_by(PANEL).map(panel).collect() }
    }

    /// Takes as many rows as `product` has packs, from `first`, which is a multiple of four.
    #[inline(always)]
    pub fn multiply_rows<S: Simd>(&self, simd: S, first: usize, vector: &[Pack], product: &mut [Pack]) {
        for (panel, product) in self.panels[first / PANEL..].iter().zip(product.chunks_mut(PANEL)) {
            for (row, sum) in panel_sums(simd, panel, vector).into_iter().enumerate() {
                if let Some(pack) = product.get_mut(row) {
                    sum.store_array(&mut pack.0);
                }
            }
        }
    }

    /// `result` = `factor` × the matrix × `vector` + `addend`.
    #[inline(always)]
    pub fn multiply_add<S: Simd>(&self, simd: S, factor: f64, vector: &[Pack], addend: &[Pack], result: &mut [Pack]) {
        for ((panel, result), addend) in self.panels.iter().zip(result.chunks_mut(PANEL)).zip(addend.chunks(PANEL)) {
            for (row, sum) in panel_sums(simd, panel, vector).into_iter().enumerate() {
                if let (Some(pack), Some(addend)) = (result.get_mut(row), addend.get(row)) {
                    sum.mul_add(factor, load(simd, addend)).store_array(&mut pack.0);
                }
            }
        }
    }
}

#[inline(always)]
fn panel_sums<S: Simd>(simd: S, panel: &[(usize, [f64; PANEL])], vector: &[Pack]) -> [f64x8<S>; PANEL] {
    let mut sums = [f64x8::splat(simd, 0.0); PANEL];
    for (column, values) in panel {
        let x = load(simd, &vector[*column]);
        for (sum, &value) in sums.iter_mut().zip(values) {
            *sum = x.mul_add(f64x8::splat(simd, value), *sum);
        }
    }
    sums
}

/// Σ `gains` · `states` in the lanes whose bit is set, and zero in the others, even if their states
/// are not numbers.
#[inline(always)]
pub fn masked_dot<S: Simd>(simd: S, gains: &[Pack], states: &[Pack], lanes: u8) -> f64x8<S> {
    let zero = f64x8::splat(simd, 0.0);
    // A microgrid's four states get straight-line code.
    let dot = match (<&[Pack; 4]>::try_from(gains), <&[Pack; 4]>::try_from(states)) {
        (Ok(gains), Ok(states)) => dot(simd, gains, states),
        _ => dot(simd, gains, states),
    };
    if lanes == u8::MAX { dot } else { mask64x8::from_bitmask(simd, lanes.into()).select(dot, zero) }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, gains: &[Pack], states: &[Pack]) -> f64x8<S> {
    let mut sum = f64x8::splat(simd, 0.0);
    for (gain, state) in gains.iter().zip(states) {
        sum = load(simd, gain).mul_add(load(simd, state), sum);
    }
    sum
}

/// `total` += Σ weight · `vector[row]`².
#[inline(always)]
pub fn add_weighted_squares<S: Simd>(simd: S, terms: &[(usize, f64)], vector: &[Pack], total: &mut Pack) {
    let mut sum = load(simd, total);
    for &(row, weight) in terms {
        let x = load(simd, &vector[row]);
        sum = (x * weight).mul_add(x, sum);
    }
    sum.store_array(&mut total.0);
}

/// `total` += `value`² + `slope` · `value`.
#[inline(always)]
pub fn add_squares<S: Simd>(simd: S, value: &Pack, slope: f64, total: &mut Pack) {
    let x = load(simd, value);
    (x + slope).mul_add(x, load(simd, total)).store_array(&mut total.0);
}

#[cfg(test)]
mod tests {
    use super::*;
    use fearless_simd::dispatch;
    use nalgebra::DMatrix;

    #[test]
    fn panels_multiply_like_a_dense_matrix_on_each_instruction_set() {
        let matrix = DMatrix::from_fn(7, 5, |i, j| if (i + j) % 3 == 0 { 0.0 } else { (i * 5 + j) as f64 });
        let vectors = DMatrix::from_fn(5, 8, |i, lane| (i + 2 * lane) as f64 - 4.0);
        let packs: Vec<_> = (0..5).map(|i| Pack(std::array::from_fn(|lane| vectors[(i, lane)]))).collect();
        let panels = Panels::new(&Sparse::from_dense(&matrix));
        for level in crate::lanes::levels() {
            let mut product = [Pack::default(); 7];
            dispatch!(level, simd => panels.multiply_rows(simd, 0, &packs, &mut product));
            assert_eq!(DMatrix::from_fn(7, 8, |i, lane| product[i].0[lane]), &matrix * &vectors);
        }
    }
}
