//! Fits a linear model to recorded measurements and commands. It knows nothing of a plant but those records.
//!
//! Each measurement is first predicted one tick ahead from the past, by a sparse regression. Feedback in the records
//! does not bias such a predictor (Ljung, "System Identification", section 13.5). The few linear combinations of the
//! past that the predictor needs then become the hidden states of the model.

mod causality;
mod choice;
mod filters;
mod model;
mod moments;
mod realisation;
mod stepwise;
#[cfg(test)]
mod tests;
mod timing;
mod validation;

pub use causality::{Excitation, SameRow};
pub use choice::Identification;
pub use filters::FilterBank;
pub use model::{FittedModel, StepResponse};
pub use moments::{RecordMoments, check_row_count, check_signal_count};
pub use realisation::fit;
pub use timing::{CheckedFit, with_delayed_measurements};
pub use validation::{TICKS_AHEAD, Validation};
