//! A controller of the user's own, as the drivers see it.

use std::sync::Arc;

use crate::agent::AgentController;
use crate::error::Result;
use crate::model::Tick;

#[derive(Clone)]
pub enum UserController {
    /// Each agent runs a controller of its own, so the threads can share the rollouts out.
    PerAgent(ControllerFactory),
    /// One function answers for all agents and rollouts at once, so they must advance together.
    Joint(Arc<dyn JointController>),
}

/// Takes an agent's index and the number of rollouts in a block, and makes that agent's controller for the block.
pub type ControllerFactory = Arc<dyn Fn(usize, usize) -> Box<dyn AgentController> + Send + Sync>;

pub trait JointController: Send + Sync {
    fn habits(&self) -> ControllerHabits;

    /// Says that a run begins, from its first tick.
    fn begin(&self) -> Result<()>;

    /// The `observations` and the answer go agent by agent, and within an agent rollout by rollout.
    fn ask(&self, question: Question, tick: Tick, observations: Vec<f64>) -> Result<Answer>;
}

#[derive(Clone, Copy, Default)]
pub struct ControllerHabits {
    /// Whether each run finds the controller as new, so that a further run does its user no harm.
    pub starts_afresh: bool,
    /// Whether it must be asked [`Question::Sends`].
    pub has_trigger: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Question {
    /// Each agent has one value in each rollout, which is zero if it withholds this tick's measurement.
    Sends,
    Inputs,
}

#[derive(Default)]
pub struct Answer {
    pub values: Vec<f64>,
    /// The controller's own signals in the first rollout, each with its agent and its name.
    pub logged: Vec<(usize, String, f64)>,
}

impl UserController {
    pub fn habits(&self) -> ControllerHabits {
        match self {
            Self::PerAgent(_) => ControllerHabits { starts_afresh: true, has_trigger: true },
            Self::Joint(controller) => controller.habits(),
        }
    }
}
