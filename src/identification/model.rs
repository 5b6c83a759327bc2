//! A fitted model, and how uncertain it is.

use rand::RngExt;
use rand_distr::StandardNormal;

use crate::numeric::{Key, Matrix, Purpose, Vector};

/// This many plausible models give a standard deviation to within about an eighth.
const PLAUSIBLE_MODELS: u64 = 32;

/// x(t+1) = [A B] [x; u] + G w + drift, where w is white with a variance of one. The measurements y are the first states.
#[derive(Clone)]
pub struct FittedModel {
    pub outputs: usize,
    /// The matrix [A B].
    pub dynamics: Matrix,
    /// The matrix G.
    pub noise: Matrix,
    pub drift: Vector,
    /// The matrix D, where D'D is the inverse of the records' Gram matrix of [x; u]. The error of [A B] is about G ×
    /// white noise × D.
    pub doubt: Matrix,
    /// The Kalman gain, which maps the error in a prediction of y to a correction of the state.
    pub(super) observer: Matrix,
    /// The mean of [x; u] in the records.
    pub(super) mean: Vector,
    pub samples: f64,
    /// The standard deviation of each entry of [y; u] in the records.
    pub sizes: Vec<f64>,
    /// The measurements on which the future depends. Each other measurement is constant, or a linear combination of these.
    pub kept: Vec<usize>,
}

/// The open loop's response to a unit step on one input, with a row for each measurement and a column for each tick.
pub struct StepResponse {
    pub values: Matrix,
    /// The standard error of each value.
    pub errors: Matrix,
}

impl FittedModel {
    pub fn states(&self) -> usize {
        self.dynamics.nrows()
    }

    pub fn inputs(&self) -> usize {
        self.dynamics.ncols() - self.states()
    }

    pub fn a(&self) -> Matrix {
        self.dynamics.columns(0, self.states()).into_owned()
    }

    pub fn b(&self) -> Matrix {
        self.dynamics.columns(self.states(), self.inputs()).into_owned()
    }

    /// The matrix A − B K, where K acts on the measurements.
    pub fn closed_loop(&self, k: &Matrix) -> Matrix {
        self.a() - self.b() * k.clone().resize_horizontally(self.states(), 0.0)
    }

    /// Draws models that could have given the same records. They vary in every entry, so they overstate the error of a
    /// sparse fit.
    pub fn plausible(&self) -> impl Iterator<Item = Self> {
        (0..PLAUSIBLE_MODELS).map(|number| {
            let mut generator = Key::new(number, Purpose::Identification).generator();
            let mut white =
                |columns| Matrix::from_fn(self.noise.ncols(), columns, |_, _| generator.sample(StandardNormal));
            let change = &self.noise * white(self.doubt.nrows()) * &self.doubt;
            let drift = &self.drift - &change * &self.mean + &self.noise * white(1).column(0) / self.samples.sqrt();
            let scales = white(1).map(|draw| (draw / (2.0 * self.samples).sqrt()).exp());
            let noise = self.noise.map_with_location(|_, channel, value| value * scales[channel]);
            Self { dynamics: &self.dynamics + change, drift, noise, ..self.clone() }
        })
    }

    /// One response for each input.
    pub fn step_responses(&self, ticks: usize) -> Vec<StepResponse> {
        let nominal = self.responses(ticks);
        let mut squares = vec![Matrix::zeros(self.outputs, 1 + ticks); nominal.len()];
        for other in self.plausible() {
            for ((sum, nominal), other) in squares.iter_mut().zip(&nominal).zip(other.responses(ticks)) {
                *sum += (other - nominal).map(|error| error * error / PLAUSIBLE_MODELS as f64);
            }
        }
        let errors = squares.iter().map(|squares| squares.map(f64::sqrt));
        nominal.into_iter().zip(errors).map(|(values, errors)| StepResponse { values, errors }).collect()
    }

    pub(super) fn responses(&self, ticks: usize) -> Vec<Matrix> {
        let (a, b) = (self.a(), self.b());
        let (mut states, mut responses) = (&b * 0.0, vec![Matrix::zeros(self.outputs, 1 + ticks); self.inputs()]);
        for tick in 1..=ticks {
            states = &a * states + &b;
            for (input, response) in responses.iter_mut().enumerate() {
                response.column_mut(tick).copy_from_slice(&states.column(input).as_slice()[..self.outputs]);
            }
        }
        responses
    }
}
