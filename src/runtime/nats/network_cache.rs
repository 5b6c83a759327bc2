//! What another process builds from a network's text, and keeps from batch to batch.

use std::sync::Arc;

use crate::error::Result;
use crate::grid::Grid;
use crate::input::{NetworkFile, Permit};
use crate::model::{Scenario, with_turns_as_listed};
use crate::runtime::briefing;
use crate::runtime::roles::RoleStates;

pub struct NetworkCache {
    text: String,
    pub scenario: Arc<Scenario>,
    /// What was built last, after the numbers of its faults and its seed.
    last: Option<(Vec<usize>, u64, Arc<RoleStates>)>,
}

impl NetworkCache {
    pub fn reusing(earlier: Option<Self>, text: &str, permit: &Permit) -> Result<Self> {
        match earlier.filter(|earlier| earlier.text == text) {
            Some(earlier) => Ok(earlier),
            None => {
                let scenario = NetworkFile::from_text_with(text, permit)?.scenario;
                Ok(Self { text: text.into(), scenario, last: None })
            }
        }
    }

    /// The grid at rest and the links, with no agents, under those of the network's faults that have these `numbers`.
    /// Returns `None` if the network cannot be simulated.
    pub fn under_faults(&mut self, numbers: &[usize], seed: u64) -> Option<Arc<RoleStates>> {
        if self.last.as_ref().is_none_or(|last| last.0 != numbers || last.1 != seed) {
            let all = self.scenario.with_tolerated_faults(&self.scenario.faults);
            let faults = with_turns_as_listed(numbers.iter().filter_map(|&number| all.get(number).cloned()).collect());
            let grid = Grid::new(&self.scenario, &faults, seed).ok()?;
            let link_specs = briefing::link_specs(&self.scenario, &faults, seed);
            self.last = Some((numbers.to_vec(), seed, RoleStates { grid, agents: Vec::new(), link_specs }.into()));
        }
        self.last.as_ref().map(|last| last.2.clone())
    }
}
