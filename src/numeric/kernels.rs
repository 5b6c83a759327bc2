//! Products of matrices and packs. Each is inlined into a caller that `dispatch!` has compiled once for
//! each instruction set.

use super::beside::Beside;
use super::instructions::Simd;
use super::lane_set::LaneSet;
use super::lanes::Lanes;
use super::pack::{Pack, Wide};
use super::sparse::Sparse;
use super::vector::Floats;

/// Rows multiplied at once, so that each loaded pack feeds four sums.
const PANEL: usize = 4;

/// A sparse matrix, cut into panels of four rows that each list the columns they use.
pub struct Panels {
    columns: Vec<(usize, [f64; PANEL])>,
    /// How many of those each panel has.
    lengths: Vec<usize>,
}

impl Panels {
    pub fn new(matrix: &Sparse) -> Self {
        let (mut columns, mut lengths) = (Vec::new(), Vec::new());
        for first in (0..matrix.height()).step_by(PANEL) {
            let mut panel = std::collections::BTreeMap::new();
            for row in first..matrix.height().min(first + PANEL) {
                for &(column, value) in matrix.row(row) {
                    panel.entry(column).or_insert([0.0; PANEL])[row - first] = value;
                }
            }
            lengths.push(panel.len());
            columns.extend(panel);
        }
        Self { columns, lengths }
    }

    /// The length of a product, which is filled up to whole panels with zeros.
    pub fn height(&self) -> usize {
        PANEL * self.lengths.len()
    }

    #[inline(always)]
    pub fn multiply<S: Simd, const N: usize>(&self, simd: S, vector: &[Wide<N>], product: &mut [Wide<N>]) {
        let mut columns = &self.columns[..];
        for (&length, product) in self.lengths.iter().beside(product[..self.height()].as_chunks_mut::<PANEL>().0) {
            for (sum, product) in next_sums(simd, &mut columns, length, vector).iter().beside(product) {
                sum.store(product);
            }
        }
    }

    /// `result` = `factor` × the matrix × `vector` + `addend`.
    #[inline(always)]
    pub fn multiply_add<S: Simd, const N: usize>(
        &self,
        simd: S,
        factor: f64,
        vector: &[Wide<N>],
        addend: &[Wide<N>],
        result: &mut [Wide<N>],
    ) {
        let mut columns = &self.columns[..];
        let panels = result[..self.height()]
            .as_chunks_mut::<PANEL>()
            .0
            .iter_mut()
            .beside(addend[..self.height()].as_chunks::<PANEL>().0);
        for (&length, (result, addend)) in self.lengths.iter().beside(panels) {
            let sums = next_sums(simd, &mut columns, length, vector);
            for row in 0..PANEL {
                sums[row].scale_add(factor, Floats::load(simd, &addend[row])).store(&mut result[row]);
            }
        }
    }
}

/// Takes one panel off the front of `columns`.
#[inline(always)]
fn next_sums<S: Simd, const N: usize>(
    simd: S,
    columns: &mut &[(usize, [f64; PANEL])],
    length: usize,
    vector: &[Wide<N>],
) -> [Floats<S, N>; PANEL] {
    let (panel, rest) = columns.split_at(length);
    *columns = rest;
    let [mut a, mut b, mut c, mut d] = [Floats::splat(simd, 0.0); PANEL];
    for (column, values) in panel {
        let x = Floats::load(simd, &vector[*column]);
        (a, b, c, d) = (
            x.scale_add(values[0], a),
            x.scale_add(values[1], b),
            x.scale_add(values[2], c),
            x.scale_add(values[3], d),
        );
    }
    [a, b, c, d]
}

/// Subtracts Σ `gains` · `states` from one row of `totals`, in the `lanes` given or else in all. The
/// other lanes' states need not be numbers. Gains of a single chunk serve every chunk.
#[inline(always)]
pub fn subtract_products<S: Simd>(
    simd: S,
    gains: &Lanes,
    states: &Lanes,
    lanes: Option<LaneSet>,
    totals: &mut Lanes,
    row: usize,
) {
    match (states.rows, totals.rows) {
        // A microgrid's four states and one input get straight-line code.
        (4, 1) => {
            let (gains, states) = (gains.packs.as_chunks::<4>().0, states.packs.as_chunks::<4>().0);
            let chunks = states.iter().beside(&mut totals.packs).enumerate();
            match gains {
                &[gains] => {
                    for (chunk, (states, total)) in chunks {
                        subtract(simd, dot(simd, &gains, states), lanes, chunk, total);
                    }
                }
                _ => {
                    for ((chunk, (states, total)), gains) in chunks.beside(gains) {
                        subtract(simd, dot(simd, gains, states), lanes, chunk, total);
                    }
                }
            }
        }
        (rows, inputs) => {
            for chunk in 0..totals.packs.len() / inputs {
                let gains = gains.chunk(if gains.packs.len() == rows { 0 } else { chunk });
                subtract(simd, dot(simd, gains, states.chunk(chunk)), lanes, chunk, &mut totals.chunk_mut(chunk)[row]);
            }
        }
    }
}

#[inline(always)]
fn subtract<S: Simd>(simd: S, values: Floats<S>, lanes: Option<LaneSet>, chunk: usize, total: &mut Pack) {
    let values = match lanes {
        Some(lanes) => values.masked(lanes.chunk(chunk)),
        None => values,
    };
    *total = (Floats::of(simd, total) - values).pack();
}

#[inline(always)]
fn dot<S: Simd>(simd: S, gains: &[Pack], states: &[Pack]) -> Floats<S> {
    let mut sum = Floats::splat(simd, 0.0);
    for (gain, state) in gains.iter().beside(states) {
        sum = Floats::of(simd, gain).mul_add(Floats::of(simd, state), sum);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::instructions::{dispatch, levels};
    use crate::numeric::pack::PACK;
    use nalgebra::DMatrix;

    fn lanes_of(matrix: &DMatrix<f64>) -> Lanes {
        let mut lanes = Lanes::zeros(matrix.nrows(), matrix.ncols());
        for (row, lane) in (0..matrix.nrows()).flat_map(|row| (0..matrix.ncols()).map(move |lane| (row, lane))) {
            lanes.set(row, lane, matrix[(row, lane)]);
        }
        lanes
    }

    #[test]
    fn panels_multiply_like_a_dense_matrix_on_each_instruction_set() {
        let matrix = DMatrix::from_fn(7, 5, |i, j| if (i + j) % 3 == 0 { 0.0 } else { (i * 5 + j) as f64 });
        let vectors = DMatrix::from_fn(5, 3 * PACK, |i, lane| (i + 2 * lane) as f64 - 4.0);
        let (panels, mut wide) = (Panels::new(&Sparse::from_dense(&matrix)), [[Pack::default(); 3]; 5]);
        lanes_of(&vectors).read(0, &mut wide);
        for level in levels() {
            let [mut product, mut tripled] = [[[Pack::default(); 3]; 8]; 2];
            dispatch!(level, simd => {
                panels.multiply(simd, &wide, &mut product);
                panels.multiply_add(simd, 2.0, &wide, &product, &mut tripled);
            });
            for (result, factor) in [(product, 1.0), (tripled, 3.0)] {
                let result = DMatrix::from_fn(7, 3 * PACK, |i, lane| result[i][lane / PACK].0[lane % PACK]);
                assert_eq!(result, &matrix * &vectors * factor);
            }
        }
    }

    #[test]
    fn products_reach_only_the_lanes_given_on_each_instruction_set() {
        for (level, (rows, inputs)) in
            levels().into_iter().flat_map(|level| [(1, 1), (4, 1), (5, 2)].map(|shape| (level, shape)))
        {
            let gains = DMatrix::from_fn(rows, 20, |i, lane| (3 * i + lane) as f64);
            let states = DMatrix::from_fn(rows, 20, |i, lane| if lane % 3 == 0 { f64::NAN } else { i as f64 - 7.0 });
            let (heard, mut totals) = ((0..20).filter(|lane| lane % 3 != 0).collect(), Lanes::zeros(inputs, 20));
            dispatch!(level, simd => subtract_products(simd, &lanes_of(&gains), &lanes_of(&states), Some(heard), &mut totals, inputs - 1));
            for lane in 0..20 {
                let expected = if lane % 3 == 0 { 0.0 } else { -gains.column(lane).dot(&states.column(lane)) };
                assert_eq!(totals.get(inputs - 1, lane), expected);
            }
        }
    }
}
