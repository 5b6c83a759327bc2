//! Sums over the impulse responses of a stable loop x(t+1) = F x, as seen in some of its states, C x.
//!
//! Long delays make F large but sparse, and all but a few of its modes fast. So the first m ticks are simulated, with m
//! so large that Fᵐ = U V' has a low rank. All later ticks then sum to a small Lyapunov equation in V'U.

use nalgebra::DMatrixView;

use super::lyapunov::Powers;
use crate::numeric::{Beside, Matrix, Sparse, Vector, add_part};

/// The range of m, as powers of two. Beyond it, simulating costs more than it saves.
const SQUARINGS: std::ops::RangeInclusive<u32> = 9..=13;
/// What U V' may leave out of an entry, as a share of its row's and its column's scale.
const NEGLIGIBLE: f64 = 1e-11;
/// The number of impulses that are simulated together, and of ticks that are multiplied by V at once.
const TOGETHER: usize = 4;
const CHUNK: usize = 64;

pub struct ResponseSums {
    /// The number of states of F.
    size: usize,
    /// The states that C picks. Every sum is zero on the others.
    visible: Vec<usize>,
    /// The number m of ticks that are simulated.
    head: usize,
    /// The product C U.
    lift: Matrix,
    /// The powers of V'U.
    tail: Powers,
    /// C x above V' x, with a column for each impulse and, within an impulse, for each tick of the head.
    seen: Matrix,
}

impl ResponseSums {
    /// Sums the responses to each column of `impulses`, taken as an initial state. `None` if F is not stable.
    pub fn new(closed_loop: &Matrix, visible: &[usize], impulses: &Matrix) -> Option<Self> {
        let size = closed_loop.nrows();
        let step = Sparse::from_dense(closed_loop);
        let (head, u, v) =
            low_rank_power(&step).unwrap_or_else(|| (1, closed_loop.clone(), Matrix::identity(size, size)));
        let tail = Powers::new(if head == 1 { u.clone() } else { v.transpose() * &u })?;
        let seen = simulated(&step, impulses, head, visible, &v);
        Some(Self { size, visible: visible.into(), head, lift: u.select_rows(visible), tail, seen })
    }

    fn to(&self, impulse: usize) -> DMatrixView<'_, f64> {
        self.seen.columns(impulse * self.head, self.head)
    }

    /// The states' covariance, if the impulses from the `first` on have the covariance `noise`.
    pub fn covariance(&self, first: usize, noise: &Matrix) -> Matrix {
        let (outputs, rank) = self.lift.shape();
        let mut sum = Matrix::zeros(outputs + rank, outputs + rank);
        for (left, right, amount) in Sparse::from_dense(noise).entries() {
            sum.gemm(amount, &self.to(first + left), &self.to(first + right).transpose(), 1.0);
        }
        let later = self.tail.covariance(&sum.view((outputs, outputs), (rank, rank)).into_owned());
        let seen = &self.lift * later * self.lift.transpose() + sum.view((0, 0), (outputs, outputs));
        let mut covariance = Matrix::zeros(self.size, self.size);
        add_part(&mut covariance, &self.visible, &self.visible, seen);
        covariance
    }

    /// The states' steady value if this impulse comes in every tick.
    pub fn steady_state(&self, impulse: usize) -> Vector {
        let (outputs, rank) = self.lift.shape();
        let sum = self.to(impulse).column_sum();
        let seen = &self.lift * self.tail.steady_state(&sum.rows(outputs, rank).into_owned()) + sum.rows(0, outputs);
        let mut state = Vector::zeros(self.size);
        self.visible.iter().zip(&seen).for_each(|(&entry, &value)| state[entry] = value);
        state
    }
}

/// Finds m, U and V such that Fᵐ = U V'.
fn low_rank_power(closed_loop: &Sparse) -> Option<(usize, Matrix, Matrix)> {
    /// The first powers are still sparse.
    const SPARSE_SQUARINGS: u32 = 4;
    let mut power = (0..SPARSE_SQUARINGS).fold(closed_loop.clone(), |power, _| power.times(&power)).to_dense();
    let early = power.abs();
    (SPARSE_SQUARINGS + 1..=*SQUARINGS.end()).find_map(|squarings| {
        power = &power * &power;
        let (u, v) = SQUARINGS.contains(&squarings).then(|| factored(&power, &early, power.nrows() / 4))??;
        Some((1 << squarings, u, v))
    })
}

/// Factors `matrix` as U V', by elimination with complete pivoting. `None` if that takes over `most_rank` steps.
/// What has died out since an `early` power need not be kept.
fn factored(matrix: &Matrix, early: &Matrix, most_rank: usize) -> Option<(Matrix, Matrix)> {
    if !matrix.iter().all(|value| value.is_finite()) {
        return None;
    }
    // Rows and columns are scaled, so that states in small units keep as many digits as the others.
    let scale = |largest: f64| if largest.is_normal() { largest } else { 1.0 };
    let mut sizes = matrix.zip_map(early, |value, early| value.abs().max(early));
    let rows: Vec<f64> = sizes.row_iter().map(|row| scale(row.max())).collect();
    sizes.row_iter_mut().zip(&rows).for_each(|(mut row, scale)| row /= *scale);
    let columns: Vec<f64> = sizes.column_iter().map(|column| scale(column.max())).collect();
    let mut rest = matrix.map_with_location(|row, column, value| value / (rows[row] * columns[column]));

    let size = matrix.nrows();
    let (mut u, mut v) = (Vec::new(), Vec::new());
    let largest = |column: &[f64]| column.iter().fold(0, |most, value| most.max(value.abs().to_bits()));
    for rank in 0..=most_rank {
        let entries = rest.as_mut_slice();
        let (column, top) = entries.chunks(size).map(largest).enumerate().max_by_key(|&(_, top)| top)?;
        if f64::from_bits(top) <= NEGLIGIBLE && rank > 0 {
            return Some((Matrix::from_vec(size, rank, u), Matrix::from_vec(size, rank, v)));
        }
        let pivots = entries[column * size..][..size].to_vec();
        let row = pivots.iter().position(|value| value.abs().to_bits() == top)?;
        for (other, scale) in entries.chunks_mut(size).zip(&columns) {
            let multiple = if top == 0 { 0.0 } else { other[row] / pivots[row] };
            other.iter_mut().beside(&pivots).for_each(|(value, pivot)| *value -= multiple * pivot);
            v.push(multiple * scale);
        }
        u.extend(pivots.iter().zip(&rows).map(|(pivot, scale)| pivot * scale));
    }
    None
}

#[inline(always)]
fn times(row: &[(usize, f64)], states: &[[f64; TOGETHER]]) -> [f64; TOGETHER] {
    let mut sums = [0.0; TOGETHER];
    for &(state, weight) in row {
        let [a, b, c, d] = states[state];
        sums = [sums[0] + weight * a, sums[1] + weight * b, sums[2] + weight * c, sums[3] + weight * d];
    }
    sums
}

fn simulated(step: &Sparse, impulses: &Matrix, ticks: usize, visible: &[usize], v: &Matrix) -> Matrix {
    let ((size, count), chunk) = (impulses.shape(), CHUNK.min(ticks));
    let mut seen = Matrix::zeros(visible.len() + v.ncols(), count.next_multiple_of(TOGETHER) * ticks);
    let mut recent = Matrix::zeros(chunk * TOGETHER, size);
    for first in (0..count).step_by(TOGETHER) {
        let start = |state: usize| {
            std::array::from_fn(|lane| impulses.get((state, first + lane)).map_or(0.0, |value: &f64| *value))
        };
        let mut now: Vec<[f64; TOGETHER]> = (0..size).map(start).collect();
        let mut next = now.clone();
        if now.as_flattened().iter().all(|&value| value == 0.0) {
            continue;
        }
        for tick in 0..ticks {
            for (output, &state) in visible.iter().enumerate() {
                for (lane, value) in now[state].into_iter().enumerate() {
                    seen[(output, (first + lane) * ticks + tick)] = value;
                }
            }
            let slots = recent.as_mut_slice().as_chunks_mut::<TOGETHER>().0;
            slots[tick % chunk..].iter_mut().step_by(chunk).beside(&now).for_each(|(slot, state)| *slot = *state);
            if (tick + 1) % chunk == 0 {
                for (row, values) in (&recent * v).transpose().column_iter().enumerate() {
                    let column = (first + row % TOGETHER) * ticks + tick + 1 - chunk + row / TOGETHER;
                    seen.view_mut((visible.len(), column), values.shape()).copy_from(&values);
                }
            }
            next.iter_mut().enumerate().for_each(|(state, value)| *value = times(step.row(state), &now));
            std::mem::swap(&mut now, &mut next);
        }
    }
    seen
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two states in unlike units, of which one is slow, and a feedback that is `delay` ticks late.
    fn delayed(delay: usize, gain: f64) -> Matrix {
        let mut f = Matrix::from_fn(2 + delay, 2 + delay, |row, column| f64::from(row >= 2 && column == row + 1));
        (f[(0, 0)], f[(0, 1)], f[(1, 1)], f[(1, 2)], f[(1 + delay, 0)]) = (0.9995, 1e-5, 0.8, 1.0, -gain);
        f
    }

    #[test]
    fn a_long_delay_gives_the_sums_of_the_dense_equations() {
        let f = delayed(60, 30.0);
        let impulses = Matrix::from_fn(62, 2, |row, column| f64::from(row == 40 * column));
        let responses = ResponseSums::new(&f, &[0, 1, 2], &impulses).unwrap();
        assert!(responses.head > 1);
        let dense = Powers::new(f).unwrap();
        let noise = nalgebra::dmatrix![1.0, 0.3; 0.3, 2.0];
        let is_close = |(found, exact): (&f64, &f64)| (found - exact).abs() <= 1e-9 * exact.abs();
        let found = responses.covariance(0, &noise);
        let exact = dense.covariance(&(&impulses * noise * impulses.transpose()));
        assert!(found.view((0, 0), (3, 3)).iter().zip(&exact.view((0, 0), (3, 3))).all(is_close));
        let exact = dense.steady_state(&impulses.column(1).into_owned());
        assert!(responses.steady_state(1).iter().zip(&exact).take(3).all(is_close));
    }

    #[test]
    fn a_loop_that_a_long_delay_makes_unstable_has_no_sums() {
        for (gain, is_stable) in [(400.0, true), (600.0, false)] {
            let f = delayed(60, gain);
            assert_eq!(Powers::new(f.clone()).is_some(), is_stable);
            assert_eq!(ResponseSums::new(&f, &[0], &Matrix::identity(62, 1)).is_some(), is_stable);
        }
    }
}
