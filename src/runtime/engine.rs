//! The settings by which a job's rollouts are run.

use std::sync::Arc;

use super::backend::Hosts;
use super::journal::SharedJournal;
use super::user_controller::UserController;
use crate::protocol::DitherSize;

/// The threads, the hosts and the tracing change no figure of a job.
#[derive(Clone)]
pub struct Engine {
    pub seed: u64,
    pub threads: usize,
    /// The other processes that do the work, if this process does not.
    pub hosts: Option<Arc<dyn Hosts>>,
    /// A user's controller, which takes the place of the rows of K.
    pub controller: Option<UserController>,
    /// Whether a trace gets every rollout, and not only the first.
    pub traces_all: bool,
    /// The size of the dither that the agents add to each input of the plant.
    pub dither: Option<Arc<[DitherSize]>>,
    /// Whether a test measures all that a requirement can limit.
    pub gauges_performance: bool,
    /// The number of a test's first rollout, by which a later one can be run again on its own.
    pub first_rollout: u64,
    /// With a journal, the rollouts advance together on one thread, and the first is noted in it.
    pub journal: Option<SharedJournal>,
}

impl Engine {
    pub fn new(seed: u64, threads: usize) -> Self {
        Self {
            seed,
            threads,
            hosts: None,
            controller: None,
            traces_all: false,
            dither: None,
            gauges_performance: false,
            first_rollout: 0,
            journal: None,
        }
    }
}
