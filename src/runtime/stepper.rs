//! The same agents, links and grid, driven one tick at a time on the caller's thread, so that faults
//! and loads can be added between ticks. It gives what `simulate` gives for the same scenario.

use std::sync::Arc;

use crate::agent::{Agent, Controller, Layout};
use crate::grid::{Block, Grid};
use crate::network::{Counts, Graph, Link, Wire, down_times};
use crate::protocol::Plan;
use crate::scenario::{Gain, Phase, Scenario, Tick};

pub struct Stepper {
    plan: Arc<Plan>,
    seed: u64,
    grid: Block,
    controllers: Vec<Controller>,
    /// By sender, then receiver.
    links: Vec<(Arc<Wire>, Link)>,
    /// [x; u; w] of the last tick.
    pub signals: Vec<f64>,
}

/// Each agent's layout, and every link.
fn wiring(scenario: &Scenario, seed: u64) -> (Vec<Layout>, Vec<Arc<Wire>>) {
    let (faults, agents) = (scenario.faults_during(Phase::Test), 0..scenario.structure.seats.len());
    let graph = Graph::new(scenario, &faults, seed);
    (
        agents.clone().map(|agent| Layout::new(scenario, agent, down_times(&faults, agent))).collect(),
        agents.flat_map(|agent| graph.outgoing(agent)).collect(),
    )
}

impl Stepper {
    /// For the first rollout of `plan`.
    pub fn new(scenario: &Scenario, gain: &Gain, plan: Plan, seed: u64) -> Self {
        let (plan, (layouts, wires)) = (Arc::new(plan), wiring(scenario, seed));
        Self {
            grid: Grid::new(scenario, seed).block(&plan, 0..1),
            controllers: layouts
                .into_iter()
                .zip(&gain.rows)
                .map(|(layout, row)| Agent::new(layout, row.clone(), seed).controller(&plan, 0..1))
                .collect(),
            links: wires.into_iter().map(|wire| (wire.clone(), Link::new(&wire, &plan, 0..1))).collect(),
            signals: Vec::new(),
            plan,
            seed,
        }
    }

    /// Goes on under a scenario that differs only in faults and load steps from this tick on.
    pub fn amend(&mut self, scenario: &Scenario) {
        let (layouts, wires) = wiring(scenario, self.seed);
        Grid::new(scenario, self.seed).adopt(&mut self.grid);
        self.controllers.iter_mut().zip(layouts).for_each(|(controller, layout)| controller.amend(layout));
        self.links.iter_mut().zip(wires).for_each(|((_, link), wire)| link.amend(wire, &self.plan, self.grid.tick()));
    }

    pub fn step(&mut self) {
        let sent: Vec<_> = self
            .controllers
            .iter_mut()
            .enumerate()
            .map(|(agent, controller)| controller.measure(self.grid.measure(agent)))
            .collect();
        for (wire, link) in &mut self.links {
            let (parcel, bytes) = &sent[wire.from];
            link.carry(parcel, *bytes, |parcel| self.controllers[wire.to].hear(wire.port, parcel));
        }
        self.controllers
            .iter_mut()
            .enumerate()
            .for_each(|(agent, controller)| self.grid.actuate(agent, controller.act()));
        self.grid.step(Some(&mut self.signals));
    }

    /// The next one.
    pub fn tick(&self) -> Tick {
        self.grid.tick()
    }

    /// Cost and risk, summed over all ticks so far.
    pub fn totals(&self) -> [f64; 2] {
        [0, 1].map(|quantity| self.grid.total(quantity))
    }

    /// Each link's ends, its counts, and the age of the receiver's newest state from it.
    pub fn links(&self) -> impl Iterator<Item = ([usize; 2], &Counts, Option<Tick>)> {
        self.links
            .iter()
            .map(|(wire, link)| ([wire.from, wire.to], link.counts(), self.controllers[wire.to].age(wire.port)))
    }
}
