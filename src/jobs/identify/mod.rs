//! `identify`: a linear model from a log.

mod job;
mod report;
mod result;

pub use job::{IdentifyRequest, run};
