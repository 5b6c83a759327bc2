//! `run`: learns a gain, and tests it with and without the faults, and beside a PI controller.

mod baseline;
mod fault_test;
mod impact;
mod job;
mod winner;

pub use job::{RunRequest, run};
