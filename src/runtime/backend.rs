//! What is asked of the place where the grid and the agents run.

use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::protocol::{Order, Plan, Report};

/// Receives [x; u; w] for each tick of the first rollout; or of each rollout in turn, if the engine traces all.
pub trait Trace: Send {
    fn tick(&mut self, signals: &[f64]);
}

pub type SharedTrace = Arc<Mutex<dyn Trace>>;

/// What the grid and each agent remember between batches, encoded. The coordinator never reads it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Saved {
    pub grid: Vec<u8>,
    pub agents: Vec<Vec<u8>>,
}

/// Where the grid and the agents are.
pub trait Backend {
    /// An agent with no order runs its row as it is.
    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedTrace>) -> Result<Vec<Report>>;

    fn save(&mut self) -> Result<Saved>;
}

pub fn misfit() -> Error {
    Error::failed("what a role had saved does not fit the network")
}
