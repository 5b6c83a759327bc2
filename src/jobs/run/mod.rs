//! `run`: learns a gain, and tests it with and without the faults.

mod impact;
mod job;

pub use job::RunJob;
