//! `assess`: whether each controller meets the requirements in every test.

mod assessment;
mod files;
mod job;
mod judge;
mod page;
mod plot;
mod standing;
mod verdict;

pub use assessment::{Shortfall, TestResult};
pub use job::{AssessRequest, USUAL_ROLLOUTS, require_event_within, run};
pub use judge::judge;
