//! `tune`: the best PI, PID or DAPI controller by some objective, under the faults and the limits.

mod family;
mod job;
mod judge;
mod report;
mod search;

pub use family::{ControllerKind, MOST_PAIRS};
pub use job::{TuneRequest, run};
pub use judge::{Objective, Tuning};
pub use search::{Tuned, tune};
