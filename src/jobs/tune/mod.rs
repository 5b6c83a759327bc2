//! `tune`: the best PI controller by some objective, under the faults and the limits.

mod family;
mod job;
mod judge;
mod report;
mod search;

pub use family::MOST_PAIRS;
pub use job::{TuneRequest, run};
pub use judge::{Objective, Tuning};
pub use report::{pair_keys, pair_table};
pub use search::tune;
