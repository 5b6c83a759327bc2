//! What `identify` has found.

use crate::identification::{Identification, StepResponse, Validation};
use crate::input::Log;

/// The ticks of a step response.
pub const RESPONSE_TICKS: usize = 100;
/// An input is excited enough if two standard errors of its step response are no more than this share of the response.
const MOST_DOUBT: f64 = 0.5;

pub struct Identified {
    pub identification: Identification,
    /// Of the final model, on logs that were given only for that.
    pub test: Option<Validation>,
    /// For each input.
    pub responses: Vec<StepResponse>,
    pub logs: Vec<Log>,
    /// The column of each entry of [y; u].
    pub names: Vec<String>,
}

impl Identified {
    pub fn validation(&self) -> &Validation {
        self.test.as_ref().unwrap_or(&self.identification.validation)
    }

    /// For each measurement that varies: its number, and how far the step moves it and its standard error, in units of its size in the log.
    pub fn effects(&self, input: usize) -> impl Iterator<Item = (usize, [f64; 2])> {
        let (StepResponse { values, errors }, sizes) = (&self.responses[input], &self.identification.model.sizes);
        let varying = (0..values.nrows()).filter(|&output| sizes[output] > 0.0);
        varying.map(move |output| (output, [values, errors].map(|rows| rows.row(output).norm() / sizes[output])))
    }

    /// Two standard errors of an input's step response, as a share of the response, in the measurement that shows it best.
    pub fn doubt(&self, input: usize) -> f64 {
        self.effects(input).map(|(_, [response, error])| 2.0 * error / response).fold(f64::INFINITY, f64::min)
    }

    pub fn is_excited(&self, input: usize) -> bool {
        self.doubt(input) <= MOST_DOUBT
    }
}
