//! `identify`: a linear model from a log.

mod job;
mod report;

pub use job::{IdentifyRequest, run};
