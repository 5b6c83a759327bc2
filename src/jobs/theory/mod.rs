//! `theory`: the constants of the paper's theorems, and how stationary a gain is.

mod job;
mod report;
mod theorems;

pub use job::TheoryJob;
pub use theorems::Question;
