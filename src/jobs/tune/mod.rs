//! `tune`: the best PI, PID or DAPI controller by some objective, under the faults and the limits.

mod family;
mod job;
mod judge;
mod objective;
mod report;
mod search;
mod sharing;

pub use family::{ControllerKind, MOST_PAIRS};
pub use job::{TuneRequest, run};
pub use judge::Tuning;
pub use objective::Objective;
pub use search::{Tuned, tune};
