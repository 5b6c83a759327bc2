//! The grid and the agents between batches, where they have no tasks of their own.

use super::agent_task::AgentState;
use super::backend::{Saved, misfit};
use crate::error::Result;
use crate::grid::Grid;
use crate::model::{Fault, Scenario};
use crate::protocol::encode;

pub struct RestingRoles {
    pub grid: Grid,
    pub agents: Vec<AgentState>,
}

impl RestingRoles {
    pub fn restore(scenario: &Scenario, faults: &[Fault], saved: &Saved, seed: u64) -> Result<Self> {
        Ok(Self {
            grid: Grid::new(scenario, faults, seed)?.restored(&saved.grid).ok_or_else(misfit)?,
            agents: saved.agents.iter().map(|saved| AgentState::restore(saved)).collect::<Result<_>>()?,
        })
    }

    pub fn save(&self) -> Saved {
        Saved { grid: self.grid.save(), agents: self.agents.iter().map(encode).collect() }
    }
}
