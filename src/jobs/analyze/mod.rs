//! `analyze`: a gain's exact figures, and the loss and delay that it can take.

mod job;
mod margins;
mod report;

pub use job::{AnalyzeRequest, run};
