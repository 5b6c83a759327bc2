//! `assess`: whether each controller meets the requirements in every test.

mod assessment;
mod files;
mod job;
mod page;
mod plot;
mod standing;
mod verdict;

pub use job::{AssessRequest, run};
