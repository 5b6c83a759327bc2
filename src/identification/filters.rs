//! The filters through which a predictor sees the past of each signal.

use crate::numeric::{Matrix, Vector};

/// These lags remember about 2, 5, 20 and 100 ticks, for which pure delays would need hundreds of coefficients.
const SLOW_POLES: [f64; 4] = [0.5, 0.8, 0.95, 0.99];
/// The slowest filter forgets all but 1e-9 of its state in this many ticks.
const MEMORY_TICKS: usize = 2048;

/// A cascade of filters x(t+1) = p x(t) + (1 − p) z(t). The input z is the filter before, or the signal for the first.
#[derive(Clone)]
pub struct FilterBank {
    poles: Vec<f64>,
}

impl FilterBank {
    pub fn of_delays(delays: usize) -> Self {
        Self { poles: vec![0.0; delays] }
    }

    /// The pure delays come first in the cascade, and then the slow lags.
    pub fn with_slow_lags(delays: usize) -> Self {
        Self { poles: [&vec![0.0; delays][..], &SLOW_POLES].concat() }
    }

    pub fn filters(&self) -> usize {
        self.poles.len()
    }

    pub fn delays(&self) -> usize {
        self.poles.iter().filter(|&&pole| pole == 0.0).count()
    }

    /// Moves the filters on by a tick. `values` has the signals, and then each filter's state for each signal.
    pub fn advance(&self, values: &mut [f64], signals: usize) {
        for (filter, &pole) in self.poles.iter().enumerate().rev() {
            let (inputs, states) = values[filter * signals..][..2 * signals].split_at_mut(signals);
            states.iter_mut().zip(inputs).for_each(|(state, input)| *state = pole * *state + (1.0 - pole) * *input);
        }
    }

    /// The matrix that maps a signal and its filters' states to those states in the next tick.
    pub fn transition(&self) -> Matrix {
        Matrix::from_fn(self.filters(), 1 + self.filters(), |filter, source| match source.checked_sub(filter) {
            Some(0) => 1.0 - self.poles[filter],
            Some(1) => self.poles[filter],
            _ => 0.0,
        })
    }

    /// The response has a row for the signal and for each filter, and a column for each tick.
    fn impulse_response(&self, ticks: usize) -> Matrix {
        let mut response = Matrix::zeros(1 + self.filters(), ticks);
        let mut values = vec![0.0; 1 + self.filters()];
        for tick in 0..ticks {
            values[0] = f64::from(tick == 0);
            response.column_mut(tick).copy_from_slice(&values);
            self.advance(&mut values, 1);
        }
        response
    }

    /// The covariance of a white signal of variance one and its filters' states.
    pub fn covariance(&self) -> Matrix {
        let response = self.impulse_response(MEMORY_TICKS);
        &response * response.transpose()
    }

    /// An orthonormal basis of the transients that the filters' initial state can cause within `ticks`. The columns end
    /// where the transients have died out.
    pub fn transients(&self, ticks: usize) -> Matrix {
        let ticks = ticks.min(MEMORY_TICKS);
        let response = self.impulse_response(1 + ticks).transpose();
        let mut basis: Vec<Vector> = Vec::new();
        for filter in 1..=self.filters() {
            let mut residual = Vector::from_column_slice(&response.column(filter).as_slice()[1..]);
            let length = residual.norm();
            for earlier in basis.iter().chain(&basis) {
                residual.axpy(-earlier.dot(&residual), earlier, 1.0);
            }
            basis.extend((residual.norm() > 1e-9 * length).then(|| residual.normalize()));
        }
        Matrix::from_fn(ticks, basis.len(), |tick, transient| basis[transient][tick])
    }

    /// A few matrices that stand for all powers Fᵏ of the filters' own transition matrix. For any row e, the squares of
    /// e times each matrix add up to Σ (e Fᵏ)².
    pub fn futures(&self) -> Vec<Matrix> {
        let (count, weights) = (self.filters(), self.transients(MEMORY_TICKS));
        let step = self.transition().remove_column(0);
        let (mut sums, mut power) =
            (vec![Matrix::zeros(count, count); weights.ncols()], Matrix::identity(count, count));
        for weights in weights.row_iter() {
            sums.iter_mut().zip(&weights).for_each(|(sum, &weight)| *sum += &power * weight);
            // Subnormal numbers would make the products slow.
            power = (&power * &step).map(|value| if value < 1e-100 { 0.0 } else { value });
        }
        sums
    }
}

/// `rows` has a block of columns for each filter. The result combines those blocks as `mix` combines single filters.
pub fn mix_filters(rows: &Matrix, mix: &Matrix) -> Matrix {
    let signals = rows.ncols() / mix.nrows();
    let mixed = Matrix::from_column_slice(rows.nrows() * signals, mix.nrows(), rows.as_slice()) * mix;
    Matrix::from_column_slice(rows.nrows(), signals * mix.ncols(), mixed.as_slice())
}
