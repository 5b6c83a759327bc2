//! The settings by which a job's rollouts are run.

use std::sync::Arc;

use super::backend::Hosts;
use crate::agent::AgentController;
use crate::error::Result;
use crate::model::Tick;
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
}

impl Engine {
    pub fn new(seed: u64, threads: usize) -> Self {
        Self { seed, threads, hosts: None, controller: None, traces_all: false, dither: None }
    }
}

#[derive(Clone)]
pub enum UserController {
    /// Each agent runs a controller of its own, so the threads can share the rollouts out.
    PerAgent(ControllerFactory),
    /// One function answers for all agents and rollouts at once, so they must advance together.
    Joint(JointController),
}

/// Takes an agent's index and the number of rollouts in a block, and makes that agent's controller for the block.
pub type ControllerFactory = Arc<dyn Fn(usize, usize) -> AgentController + Send + Sync>;

/// Maps a tick's observations to its inputs. Both go agent by agent, and within an agent rollout by rollout.
pub type JointController = Arc<dyn Fn(Tick, Vec<f64>) -> Result<Vec<f64>> + Send + Sync>;
