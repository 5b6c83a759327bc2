//! `theory`: the constants of the paper's theorems, and how stationary a gain is.

mod job;
mod report;
mod theorems;

pub use job::{TheoryRequest, run};
