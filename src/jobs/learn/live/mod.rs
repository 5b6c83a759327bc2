//! `learn --method live`: a gain from one unbroken run.

mod job;
mod report;

mod verdict;

pub use job::{LiveOptions, LiveRequest, learn_live};
