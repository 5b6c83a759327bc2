//! A runtime between two batches.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::briefing;
use super::roles::{AgentState, SavedRoles, mismatched_state};
use crate::error::Result;
use crate::grid::Grid;
use crate::model::{Fault, Scenario, Side, StructuredGain, Tick};
use crate::network::{CoordinationState, Counts, LinkSpec, MessageKind, Route, Traffic};
use crate::numeric::Histogram;
use crate::protocol::Order;

/// All that a runtime needs in order to go on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Snapshot {
    pub(super) saved: SavedRoles,
    pub(super) coordination: CoordinationState,
    pub(super) rollouts: u64,
    pub(super) ticks: u64,
}

/// What a runtime has counted so far.
#[derive(Clone, Default)]
pub struct Elapsed {
    pub traffic: Traffic,
    /// The number of the coordinator's rounds, and the sum of their lengths. Faults on the coordinator's links go by
    /// these.
    pub rounds: u64,
    pub clock: Tick,
}

impl Snapshot {
    /// The grid at rest and each agent with its row, after `elapsed`.
    pub fn new(
        scenario: &Scenario,
        gain: &StructuredGain,
        faults: &[Fault],
        seed: u64,
        elapsed: &Elapsed,
    ) -> Result<Self> {
        let structure = &scenario.structure;
        let link_specs = briefing::link_specs(scenario, &[], seed);
        let agent = |index: usize| AgentState {
            agent: briefing::agent(scenario, index, gain, faults, seed).into(),
            outgoing: vec![Counts::default(); link_specs[index].len()],
            ages: vec![Histogram::default(); structure.subsystems[index].hears.len()],
        };
        let mut agents: Vec<_> = (0..gain.rows.len()).map(agent).collect();
        let mut coordination =
            CoordinationState { rounds: elapsed.rounds, clock: elapsed.clock, ..CoordinationState::new(agents.len()) };
        let mut at_instruments: Vec<[Counts; 2]> = Vec::new();
        for Route { from, to, kind, counts } in &elapsed.traffic.routes {
            match (*from, *to, *kind) {
                (Some(agent), _, MessageKind::Instrument(side)) => {
                    at_instruments.resize(agents.len(), Default::default());
                    at_instruments[agent][side as usize] = counts.clone();
                }
                (Some(from), Some(to), _) => {
                    let index =
                        link_specs[from].binary_search_by_key(&to, |spec| spec.to).map_err(|_| mismatched_state())?;
                    agents[from].outgoing[index] = counts.clone();
                    agents[to].ages[link_specs[from][index].port] = counts.age.clone();
                }
                (None, Some(agent), _) => coordination.counts[agent][0] = counts.clone(),
                (Some(agent), None, _) => coordination.counts[agent][1] = counts.clone(),
                (None, None, _) => return Err(mismatched_state()),
            }
        }
        let saved = SavedRoles {
            grid: Grid::saved_at_rest(at_instruments),
            agents: agents.iter().map(AgentState::save).collect(),
        };
        Ok(Self { saved, coordination, rollouts: elapsed.traffic.rollouts, ticks: elapsed.traffic.ticks })
    }

    /// The gain that the agents would report once each had followed its `order`.
    pub fn gain_after(&self, order: &dyn Fn(usize) -> Order) -> Result<StructuredGain> {
        let row = |(index, saved): (usize, &Vec<u8>)| Ok(AgentState::restore(saved)?.agent.result_after(order(index)));
        Ok(StructuredGain::of_rows(self.saved.agents.iter().enumerate().map(row).collect::<Result<_>>()?))
    }

    pub fn elapsed(&self, scenario: &Scenario) -> Result<Elapsed> {
        let traffic = self.traffic(&briefing::link_specs(scenario, &[], 0))?;
        Ok(Elapsed { traffic, rounds: self.coordination.rounds, clock: self.coordination.clock })
    }

    pub(super) fn traffic(&self, link_specs: &[Vec<Arc<LinkSpec>>]) -> Result<Traffic> {
        let counted = |saved: &Vec<u8>| AgentState::restore(saved).map(|state| (state.outgoing, state.ages));
        let (outgoing, ages): (Vec<_>, Vec<_>) = self.saved.agents.iter().map(counted).collect::<Result<_>>()?;
        let route = |(index, spec): (usize, &Arc<LinkSpec>)| {
            let age = ages[spec.to].get(spec.port).cloned().unwrap_or_default();
            let counts = Counts { age, ..outgoing[spec.from].get(index).cloned().unwrap_or_default() };
            Route { from: Some(spec.from), to: Some(spec.to), kind: MessageKind::State, counts }
        };
        let states = link_specs.iter().flat_map(|link_specs| link_specs.iter().enumerate()).map(route);
        let at_instruments = Grid::counts_in(&self.saved.grid).ok_or_else(mismatched_state)?;
        let instruments = (0..link_specs.len()).zip(at_instruments.iter()).flat_map(|(agent, counts)| {
            let route = |side: Side| Route {
                from: Some(agent),
                to: Some(agent),
                kind: MessageKind::Instrument(side),
                counts: counts[side as usize].clone(),
            };
            Side::BOTH.map(route)
        });
        let routes = states.chain(self.coordination.routes()).chain(instruments).collect();
        Ok(Traffic { routes, rollouts: self.rollouts, ticks: self.ticks })
    }
}
