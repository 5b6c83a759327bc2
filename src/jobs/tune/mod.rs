//! `tune`: the best PI controller by some objective, under the faults and the limits.

mod job;
mod judge;
mod report;
mod search;

pub use job::{TuneRequest, run};
pub use judge::{Objective, Tuning};
pub use report::{pair_keys, pair_table};
pub use search::{MOST_PAIRS, tune};
