//! `run`: learns a gain, and tests it with and without the faults, and beside a PI controller.

mod baseline;
mod impact;
mod job;

pub use job::{RunRequest, run};
