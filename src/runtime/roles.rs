//! The grid and the agents between batches: what they remember, and how they take in the results of a batch.

use std::ops::AddAssign;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::agent::{Agent, Layout};
use crate::error::{Error, Result};
use crate::grid::{BlockResult, Grid};
use crate::network::{Counts, LinkSpec};
use crate::numeric::Histogram;
use crate::protocol::{Order, Plan, Report, decode, encode};

/// What the grid and each agent remember between batches, encoded. The coordinator never reads it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SavedRoles {
    pub grid: Vec<u8>,
    pub agents: Vec<Vec<u8>>,
}

pub fn mismatched_state() -> Error {
    Error::failed("what a role had saved does not fit the network")
}

/// All that an agent remembers between batches.
#[derive(Clone, Serialize, Deserialize)]
pub struct AgentState {
    pub agent: Arc<Agent>,
    /// The counts of the agent's outgoing links, by receiver.
    pub outgoing: Vec<Counts>,
    /// The ages of the states in use, for each agent that this one hears.
    pub ages: Vec<Histogram>,
}

impl AgentState {
    pub fn new(agent: Arc<Agent>) -> Self {
        Self { agent, outgoing: Vec::new(), ages: Vec::new() }
    }

    pub fn save(&self) -> Vec<u8> {
        match &self.agent.layout().pauses[..] {
            [] => encode(self),
            pauses => encode(&(self, pauses)),
        }
    }

    pub fn restore(saved: &[u8]) -> Result<Self> {
        let with_pauses = || {
            let (mut state, pauses): (Self, _) = decode(saved)?;
            let layout = Layout { pauses, ..state.agent.layout().clone() };
            Arc::make_mut(&mut state.agent).amend(layout.into());
            Some(state)
        };
        decode(saved).or_else(with_pauses).filter(|state| state.agent.is_valid()).ok_or_else(mismatched_state)
    }

    /// Whether a log that came over a network fits this agent.
    pub fn admits(&self, log: &AgentLog) -> bool {
        log.samples.len().is_multiple_of(self.agent.layout().width())
            && (log.outgoing.len(), log.ages.len()) == (self.outgoing.len(), self.ages.len())
    }

    /// Takes in the logs of a batch's shares, in their order, and the readings of the agent's meters.
    pub fn report(&mut self, logs: Vec<AgentLog>, readings: Vec<f64>) -> Report {
        let mut samples = Vec::new();
        for log in logs {
            samples.push(log.samples);
            add_each(&mut self.outgoing, &log.outgoing);
            add_each(&mut self.ages, &log.ages);
        }
        Arc::make_mut(&mut self.agent).report(readings, samples.concat())
    }
}

/// What an agent has sampled and counted in one share of a batch.
#[derive(Default, Serialize, Deserialize)]
pub struct AgentLog {
    pub samples: Vec<f64>,
    pub outgoing: Vec<Counts>,
    pub ages: Vec<Histogram>,
}

pub fn add_each<'a, T: Default + AddAssign<&'a T> + 'a>(totals: &mut Vec<T>, more: impl IntoIterator<Item = &'a T>) {
    for (index, more) in more.into_iter().enumerate() {
        totals.resize_with(totals.len().max(index + 1), T::default);
        totals[index] += more;
    }
}

/// What the grid and all agents have from one share of a batch.
#[derive(Serialize, Deserialize)]
pub struct ShareResult {
    pub blocks: Vec<BlockResult>,
    /// There is one log for each agent.
    pub logs: Vec<AgentLog>,
}

#[derive(Clone)]
pub struct RoleStates {
    pub grid: Grid,
    pub agents: Vec<AgentState>,
    /// Each agent's outgoing links.
    pub link_specs: Vec<Vec<Arc<LinkSpec>>>,
}

impl RoleStates {
    pub fn follow(&mut self, orders: Vec<Option<Order>>, plan: &Plan) {
        for (state, order) in self.agents.iter_mut().zip(orders) {
            Arc::make_mut(&mut state.agent).follow(order, plan);
        }
    }

    /// Takes in the `shares` of a batch, in their order, and returns each agent's report.
    pub fn report(&mut self, plan: &Plan, shares: Vec<ShareResult>) -> Vec<Report> {
        let (blocks, mut logs): (Vec<_>, Vec<_>) =
            shares.into_iter().map(|share| (share.blocks, share.logs.into_iter())).unzip();
        let readings = self.grid.finish(plan, blocks.into_iter().flatten().collect());
        let report = |(state, readings): (&mut AgentState, _)| {
            state.report(logs.iter_mut().filter_map(Iterator::next).collect(), readings)
        };
        self.agents.iter_mut().zip(readings).map(report).collect()
    }

    pub fn save(&self) -> SavedRoles {
        SavedRoles { grid: self.grid.save(), agents: self.agents.iter().map(AgentState::save).collect() }
    }
}
