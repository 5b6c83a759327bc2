//! `sweep`: cost, risk and traffic over a grid of settings.

mod job;
mod points;
mod report;

pub use job::{SweepRequest, run};
