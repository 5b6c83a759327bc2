//! Products of matrices and packs. Each is inlined into a caller that `dispatch!` has compiled once for
//! each instruction set.

use std::ops::Range;

use super::instructions::Simd;
use super::iteration::Beside;
use super::lanes::Lanes;
use super::matrices::Sparse;
use super::pack::{LaneSet, PACK, Pack, Wide};
use super::vector::Floats;

/// This many rows are multiplied at once, so that each loaded pack feeds four sums.
const PANEL: usize = 4;

type PanelColumn = (usize, [f64; PANEL]);

/// A sparse matrix, cut into panels of four rows that each list the columns they use.
pub struct Panels {
    columns: Vec<PanelColumn>,
    /// The number of columns in each panel.
    lengths: Vec<usize>,
    rows: usize,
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
        Self { columns, lengths, rows: matrix.height() }
    }

    pub fn height(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    pub fn multiply<S: Simd, const N: usize>(&self, simd: S, vector: &[Wide<N>], product: &mut [Wide<N>]) {
        self.multiply_into(
            simd,
            vector,
            #[inline(always)]
            |row, values| product[row] = values,
        );
    }

    /// Hands each row of the product to `take`, in order, while the row is still in registers.
    #[inline(always)]
    pub fn multiply_into<S: Simd, const N: usize>(
        &self,
        simd: S,
        vector: &[Wide<N>],
        mut take: impl FnMut(usize, Wide<N>),
    ) {
        let mut columns = &self.columns[..];
        for (index, &length) in self.lengths.iter().enumerate() {
            let (panel, rows);
            ((panel, columns), rows) = (columns.split_at(length), index * PANEL..self.rows);
            if const { N == 1 || S::F64_LANES == PACK } {
                multiply_rows::<S, N, 0, PANEL>(simd, panel, vector, rows, &mut take);
            } else {
                // Narrow registers hold the sums of only half a panel.
                multiply_rows::<S, N, 0, 2>(simd, panel, vector, rows.clone(), &mut take);
                multiply_rows::<S, N, 2, 2>(simd, panel, vector, rows, &mut take);
            }
        }
    }
}

/// Multiplies `ROWS` rows of a panel, from its row `FIRST` on. `rows` runs from the panel's start to the matrix's end.
#[inline(always)]
fn multiply_rows<S: Simd, const N: usize, const FIRST: usize, const ROWS: usize>(
    simd: S,
    panel: &[PanelColumn],
    vector: &[Wide<N>],
    rows: Range<usize>,
    take: &mut impl FnMut(usize, Wide<N>),
) {
    if rows.start + FIRST >= rows.end {
        return;
    }
    let mut sums = [[Floats::splat(simd, 0.0); N]; ROWS];
    for (column, values) in panel {
        for (chunk, pack) in vector[*column].iter().enumerate() {
            let x = Floats::of(simd, pack);
            for row in 0..ROWS {
                sums[row][chunk] = x.scale_add(values[FIRST + row], sums[row][chunk]);
            }
        }
    }
    // The rows are unrolled by a macro, since a loop would keep the sums in memory.
    macro_rules! hand_over {
        ($($row:literal)*) => {$(
            if let Some(sums) = sums.get($row) && rows.start + FIRST + $row < rows.end {
                let mut values = [Pack::default(); N];
                for chunk in 0..N {
                    values[chunk] = sums[chunk].pack();
                }
                take(rows.start + FIRST + $row, values);
            }
        )*};
    }
    hand_over!(0 1 2 3);
}

/// Some rows of a matrix with too few entries to fill panels.
pub struct ThinRows {
    /// Nearby rows with the same number of entries form a run, which is multiplied in straight-line code.
    runs: Vec<Run>,
}

#[derive(Default)]
struct Run {
    length: usize,
    /// `indices` has each row's number followed by its columns. `values` has each row's entries.
    indices: Vec<u32>,
    values: Vec<f64>,
}

impl ThinRows {
    /// The data that this many rows read and write fits the first-level cache.
    const ROWS_IN_CACHE: usize = 96;

    pub fn new(matrix: &Sparse, rows: impl Iterator<Item = usize>) -> Self {
        let mut runs = std::collections::BTreeMap::new();
        for row in rows {
            let (entries, length) = (matrix.row(row), matrix.row(row).len());
            let run = runs.entry((row / Self::ROWS_IN_CACHE, length)).or_insert(Run { length, ..Run::default() });
            run.indices.push(row as u32);
            run.indices.extend(entries.iter().map(|entry| entry.0 as u32));
            run.values.extend(entries.iter().map(|entry| entry.1));
        }
        Self { runs: runs.into_values().collect() }
    }

    /// Sets `result` to the matrix × `vector` + `factor` × `addend`, in the matrix's own rows only.
    #[inline(always)]
    pub fn multiply_add<S: Simd>(
        &self,
        simd: S,
        vector: &[Pack],
        (factor, addend): (f64, &[Pack]),
        result: &mut [Pack],
    ) {
        let addend = &addend[..result.len()];
        for run in &self.runs {
            macro_rules! of_length {
                ($length:expr) => {{
                    let (mut indices, mut values) = (&run.indices[..], &run.values[..]);
                    while let Some((&[row], rest)) = indices.split_first_chunk() {
                        let (columns, row_values);
                        ((columns, indices), (row_values, values)) = (rest.split_at($length), values.split_at($length));
                        let result = &mut result[row as usize];
                        let mut sum = Floats::of(simd, &addend[row as usize]) * factor;
                        for entry in 0..$length {
                            sum = Floats::of(simd, &vector[columns[entry] as usize]).scale_add(row_values[entry], sum);
                        }
                        *result = sum.pack();
                    }
                }};
            }
            match run.length {
                2 => of_length!(2),
                3 => of_length!(3),
                5 => of_length!(5),
                8 => of_length!(8),
                length => of_length!(length),
            }
        }
    }
}

/// Subtracts Σ `gains` · `states` from one row of `totals`, in the given `lanes` or else in all. The states of other
/// lanes may be NaN. If `gains` has a single chunk, that chunk serves all.
#[inline(always)]
pub fn subtract_products<S: Simd>(
    simd: S,
    gains: &Lanes,
    states: &Lanes,
    lanes: Option<LaneSet>,
    totals: &mut Lanes,
    row: usize,
) {
    // The two cases are compiled apart, so that the usual one has no mask in its loop.
    match lanes {
        None => subtract_each(
            simd,
            gains,
            states,
            totals,
            row,
            #[inline(always)]
            |_| None,
        ),
        Some(lanes) => subtract_each(
            simd,
            gains,
            states,
            totals,
            row,
            #[inline(always)]
            |chunk| Some(lanes.chunk(chunk)),
        ),
    }
}

#[inline(always)]
fn subtract_each<S: Simd>(
    simd: S,
    gains: &Lanes,
    states: &Lanes,
    totals: &mut Lanes,
    row: usize,
    mask: impl Fn(usize) -> Option<u8>,
) {
    match (states.rows, totals.rows) {
        // A microgrid's four states and one input get straight-line code.
        (4, 1) => {
            let (gains, states) = (gains.packs.as_chunks::<4>().0, states.packs.as_chunks::<4>().0);
            let totals = &mut totals.packs[..states.len()];
            match gains {
                &[gains] => {
                    for chunk in 0..states.len() {
                        subtract(simd, &gains, &states[chunk], mask(chunk), &mut totals[chunk]);
                    }
                }
                _ => {
                    for chunk in 0..states.len() {
                        subtract(simd, &gains[chunk], &states[chunk], mask(chunk), &mut totals[chunk]);
                    }
                }
            }
        }
        (rows, inputs) => {
            for chunk in 0..totals.packs.len() / inputs {
                let gains = gains.chunk(if gains.packs.len() == rows { 0 } else { chunk });
                subtract(simd, gains, states.chunk(chunk), mask(chunk), &mut totals.chunk_mut(chunk)[row]);
            }
        }
    }
}

#[inline(always)]
fn subtract<S: Simd>(simd: S, gains: &[Pack], states: &[Pack], mask: Option<u8>, total: &mut Pack) {
    let values = match mask {
        None => dot(simd, gains, states),
        Some(0) => return,
        Some(bits) => dot(simd, gains, states).masked(bits),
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

    use nalgebra::DMatrix;

    fn lanes_of(matrix: &DMatrix<f64>) -> Lanes {
        let mut lanes = Lanes::zeros(matrix.nrows(), matrix.ncols());
        for (row, lane) in (0..matrix.nrows()).flat_map(|row| (0..matrix.ncols()).map(move |lane| (row, lane))) {
            lanes.set(row, lane, matrix[(row, lane)]);
        }
        lanes
    }

    #[test]
    fn panels_and_thin_rows_multiply_like_a_dense_matrix_on_each_instruction_set() {
        let matrix = DMatrix::from_fn(7, 5, |i, j| if (i + j) % 3 == 0 { 0.0 } else { (i * 5 + j) as f64 });
        let vectors = DMatrix::from_fn(5, 3 * PACK, |i, lane| (i + 2 * lane) as f64 - 4.0);
        let (panels, mut wide) = (Panels::new(&Sparse::from_dense(&matrix)), [[Pack::default(); 3]; 5]);
        let thin = ThinRows::new(&Sparse::from_dense(&matrix), 0..7);
        lanes_of(&vectors).read(0, &mut wide);
        for level in levels() {
            let [mut product, mut tripled] = [[[Pack::default(); 3]; 8]; 2];
            dispatch!(level, simd => panels.multiply(simd, &wide, &mut product));
            for chunk in 0..3 {
                let (vector, addend) = (wide.map(|row| row[chunk]), product.map(|row| row[chunk]));
                let mut result = [Pack::default(); 8];
                dispatch!(level, simd => thin.multiply_add(simd, &vector, (2.0, &addend), &mut result));
                tripled.iter_mut().zip(result).for_each(|(row, pack)| row[chunk] = pack);
            }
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
