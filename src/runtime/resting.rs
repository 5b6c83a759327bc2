//! The grid and the agents between batches, where they have no tasks of their own.

use super::agent_task::{AgentState, add_each};
use super::backend::{Saved, misfit};
use super::stepper::AgentCounts;
use crate::error::Result;
use crate::grid::{BlockResult, Grid};
use crate::model::{Fault, Scenario};
use crate::protocol::{Plan, encode};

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

    /// Takes in a batch's `blocks` from their steppers, and returns each agent's readings.
    pub fn take_in(&mut self, plan: &Plan, blocks: Vec<(BlockResult, Vec<AgentCounts>)>) -> Vec<Vec<f64>> {
        let mut results = Vec::new();
        for (result, logs) in blocks {
            results.push(result);
            for (state, (outgoing, ages)) in self.agents.iter_mut().zip(logs) {
                add_each(&mut state.outgoing, &outgoing);
                add_each(&mut state.ages, &ages);
            }
        }
        self.grid.finish(plan, results)
    }

    pub fn save(&self) -> Saved {
        Saved { grid: self.grid.save(), agents: self.agents.iter().map(encode).collect() }
    }
}
