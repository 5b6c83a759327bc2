//! Where a job runs, and on which seed.

use std::sync::Arc;

use super::backend::RemoteHosts;
use super::steered::Steering;
use crate::agent::Factory;

/// How a job is run. Of these, only the seed changes its result.
#[derive(Clone)]
pub struct Engine {
    pub seed: u64,
    pub threads: usize,
    /// The nodes that host the grid and the agents, if this process does not.
    pub cluster: Option<Arc<dyn RemoteHosts>>,
    /// The user's own control laws, in place of the rows.
    pub controllers: Option<Factory>,
    /// Or one caller for all rollouts at once.
    pub steering: Option<Steering>,
}

impl Engine {
    /// The threads to use unless the user says otherwise.
    pub fn cores() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }

    pub fn new(seed: u64, threads: usize) -> Self {
        Self { seed, threads, cluster: None, controllers: None, steering: None }
    }
}
