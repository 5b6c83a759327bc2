//! All that an event can change around the agents, so that they can go from one event to another and keep their rows.

use std::sync::Arc;

use super::briefing;
use super::roles::RoleStates;
use crate::agent::Layout;
use crate::error::Result;
use crate::grid::Grid;
use crate::model::{Fault, Scenario};
use crate::network::LinkSpec;

pub struct Surroundings {
    grid: Grid,
    link_specs: Vec<Vec<Arc<LinkSpec>>>,
    layouts: Vec<Arc<Layout>>,
}

impl Surroundings {
    pub fn new(scenario: &Scenario, faults: &[Fault], seed: u64) -> Result<Self> {
        let agents = 0..scenario.structure.subsystems.len();
        Ok(Self {
            grid: Grid::new(scenario, faults, seed)?,
            link_specs: briefing::link_specs(scenario, faults, seed),
            layouts: agents.map(|agent| briefing::layout(scenario, agent, faults).into()).collect(),
        })
    }

    pub(super) fn place_around(&self, roles: &mut RoleStates) {
        roles.grid.become_like(&self.grid);
        roles.link_specs.clone_from(&self.link_specs);
        for (state, layout) in roles.agents.iter_mut().zip(&self.layouts) {
            Arc::make_mut(&mut state.agent).amend(layout.clone());
        }
    }
}
