//! `learn --method live`: a gain from one unbroken run.

mod job;
mod report;
mod result;
mod verdict;

pub use job::{LiveOptions, LiveRequest, learn_live};
