//! The places where the grid and the agents can run. The choice among them changes no figure.

use std::sync::Arc;

use serde::Serialize;

use super::roles::{AgentState, RoleStates, SavedRoles, mismatched_state};
use super::surroundings::Surroundings;
use super::trace::SharedCollector;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::model::{Fault, Scenario};
use crate::network::LinkSpec;
use crate::protocol::{Order, Plan, Report};

/// All that a backend starts from.
pub struct Launch<'a> {
    pub scenario: &'a Scenario,
    pub faults: &'a [Fault],
    /// Each agent's outgoing links.
    pub link_specs: &'a [Vec<Arc<LinkSpec>>],
    pub saved: SavedRoles,
    pub seed: u64,
}

impl Launch<'_> {
    pub fn restore_roles(&self) -> Result<RoleStates> {
        let grid = Grid::new(self.scenario, self.faults, self.seed)?;
        Ok(RoleStates {
            grid: grid.restored(&self.saved.grid).ok_or_else(mismatched_state)?,
            agents: self.saved.agents.iter().map(|saved| AgentState::restore(saved)).collect::<Result<_>>()?,
            link_specs: self.link_specs.to_vec(),
        })
    }
}

/// A grid and its agents, which run one batch after another.
pub trait Backend {
    /// An agent with no order runs its row as it is.
    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedCollector>) -> Result<Vec<Report>>;

    fn save(&mut self) -> Result<SavedRoles>;

    fn surround(&mut self, _: &Surroundings) -> Result<()> {
        Err(Error::input("agents on other hosts cannot go from one event to another"))
    }
}

/// Other processes that take over work. Some kinds can host the roles, some can run experiments, and some can do both.
pub trait Hosts: Send + Sync {
    /// Hosts the grid and the agents.
    fn launch(self: Arc<Self>, _: Launch) -> Result<Box<dyn Backend>> {
        Err(Error::input("these hosts run only the experiments of `assess`, `sweep` and `contingency`"))
    }

    /// How many rollouts of a batch advance together with the traced one, by which progress is shown.
    fn rollouts_in_step(&self, batch: usize) -> usize {
        batch
    }

    /// How many blocks of rollouts the hosts can run at once.
    fn slots(&self) -> usize {
        1
    }

    /// Runs so many encoded experiments, and returns their outputs in order. `progress` is called whenever one ends.
    fn run_each(
        &self,
        _count: usize,
        _experiment: &dyn Fn(usize) -> Vec<u8>,
        _progress: &dyn Fn(),
    ) -> Result<Vec<Vec<u8>>> {
        Err(Error::input("these hosts run no experiments"))
    }

    /// Says that the experiments load an FMU, which not every host may do.
    fn require_fmu(&self) {}

    /// Tells the hosts that the job is over, and why if it failed. Returns what a broker has carried.
    fn finish(&self, _failure: Option<&Error>) -> Option<TransportCounts> {
        None
    }
}

/// NATS messages and their payloads, as opposed to the modelled network's messages.
#[derive(Clone, Debug, Default, Serialize)]
pub struct TransportCounts {
    pub frames_sent: u64,
    pub bytes_sent: u64,
    pub frames_received: u64,
    pub bytes_received: u64,
    /// These four count the frames that were dropped on arrival.
    pub garbled: u64,
    pub oversized: u64,
    pub repeated: u64,
    pub stale: u64,
    /// Batches or jobs that were started again.
    pub restarts: u64,
}

impl std::ops::AddAssign for TransportCounts {
    fn add_assign(&mut self, other: Self) {
        self.frames_sent += other.frames_sent;
        self.bytes_sent += other.bytes_sent;
        self.frames_received += other.frames_received;
        self.bytes_received += other.bytes_received;
        self.garbled += other.garbled;
        self.oversized += other.oversized;
        self.repeated += other.repeated;
        self.stale += other.stale;
        self.restarts += other.restarts;
    }
}
