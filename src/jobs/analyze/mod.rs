//! `analyze`: a gain's exact figures, and the loss and delay that it can take.

mod job;
mod report;
mod scans;

pub use job::{AnalyzeRequest, run};
