//! Where a job runs, and on which seed.

use std::sync::Arc;

use super::hosts::Hosts;
use super::steered::Steering;

/// How a job is run. Of these, only the seed changes its result.
#[derive(Clone)]
pub struct Engine {
    pub seed: u64,
    pub threads: usize,
    /// Those that do the work, if this process does not.
    pub hosts: Option<Arc<dyn Hosts>>,
    /// The user's own controller, in place of the rows.
    pub steering: Option<Steering>,
    /// Whether a trace gets every rollout. They then all run on one thread.
    pub traces_all: bool,
}

impl Engine {
    pub fn new(seed: u64, threads: usize) -> Self {
        Self { seed, threads, hosts: None, steering: None, traces_all: false }
    }
}
