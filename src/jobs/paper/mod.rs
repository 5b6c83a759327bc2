//! `paper`: the paper's numerical tests, and which of its claims hold.

mod claims;
mod job;
mod report;
mod reproduction;

pub use job::{PaperRequest, run};
