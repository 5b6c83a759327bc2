//! Where a job runs, and on which seed.

use std::sync::Arc;

use super::hosts::Hosts;
use super::steered::Steering;
use crate::protocol::DitherSize;

/// How a job is run. Of these, only the seed and the dither change its result.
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
    /// What the agents add to each input.
    pub dither: Option<Arc<[DitherSize]>>,
}

impl Engine {
    pub fn new(seed: u64, threads: usize) -> Self {
        Self { seed, threads, hosts: None, steering: None, traces_all: false, dither: None }
    }

    /// Whether its rollouts are stepped tick by tick, which only this process can do.
    pub fn is_stepped(&self) -> bool {
        self.steering.is_some() || self.traces_all || self.dither.is_some()
    }
}
