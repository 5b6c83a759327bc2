//! `contingency`: every single failure, or every pair, ranked by the damage that it does.

mod job;
mod ranking;
mod report;

pub use job::{ContingencyRequest, run};
