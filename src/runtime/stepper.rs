//! The same agents, links and grid, driven one tick at a time on the caller's thread, so that faults
//! and loads can be added between ticks. It gives what `simulate` gives for the same scenario.

use std::sync::Arc;

use super::briefing;
use crate::agent::{Agent, FeedbackLoop, Layout};
use crate::grid::{Block, Grid};
use crate::model::{Phase, Scenario, StructuredGain, Tick};
use crate::network::{Counts, Link, Wire};
use crate::protocol::Plan;

pub struct Stepper {
    plan: Arc<Plan>,
    seed: u64,
    grid: Block,
    feedback_loops: Vec<FeedbackLoop>,
    /// By sender, then receiver.
    links: Vec<(Arc<Wire>, Link)>,
    /// [x; u; w] of the last tick.
    pub signals: Vec<f64>,
}

pub struct LinkStatus<'a> {
    pub from: usize,
    pub to: usize,
    pub counts: &'a Counts,
    /// Of the receiver's newest state from it.
    pub age: Option<Tick>,
}

/// Each agent's layout, and every link.
fn wiring(scenario: &Scenario, seed: u64) -> (Vec<Layout>, Vec<Arc<Wire>>) {
    let faults = scenario.faults_during(Phase::Test);
    let layouts = (0..scenario.structure.subsystems.len()).map(|agent| briefing::layout(scenario, agent, &faults));
    (layouts.collect(), briefing::wires(scenario, &faults, seed).concat())
}

impl Stepper {
    /// For the first rollout of `plan`.
    pub fn new(scenario: &Scenario, gain: &StructuredGain, plan: Plan, seed: u64) -> Self {
        // The meter of the frequency has the flows that a trip needs.
        let plan = Arc::new(Plan { band: Some(0.0), ..plan });
        let (layouts, wires) = wiring(scenario, seed);
        Self {
            grid: Grid::live(scenario, &scenario.faults_during(Phase::Test), seed).block(&plan, 0..1),
            feedback_loops: layouts
                .into_iter()
                .zip(&gain.rows)
                .map(|(layout, row)| Agent::new(layout, row.clone(), seed).feedback_loop(&plan, 0..1))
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
        Grid::live(scenario, &scenario.faults_during(Phase::Test), self.seed).adopt(&mut self.grid);
        self.feedback_loops.iter_mut().zip(layouts).for_each(|(feedback_loop, layout)| feedback_loop.amend(layout));
        self.links.iter_mut().zip(wires).for_each(|((_, link), wire)| link.amend(wire, &self.plan, self.grid.tick()));
    }

    pub fn step(&mut self) {
        self.grid.switch_lines();
        let sent: Vec<_> = self
            .feedback_loops
            .iter_mut()
            .enumerate()
            .map(|(agent, feedback_loop)| feedback_loop.measure(self.grid.measure(agent)))
            .collect();
        for (wire, link) in &mut self.links {
            let (parcel, bytes) = &sent[wire.from];
            link.carry(parcel, *bytes, |parcel| self.feedback_loops[wire.to].hear(wire.port, parcel));
        }
        self.feedback_loops
            .iter_mut()
            .enumerate()
            .for_each(|(agent, feedback_loop)| self.grid.actuate(agent, feedback_loop.act()));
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

    pub fn links(&self) -> impl Iterator<Item = LinkStatus<'_>> {
        self.links.iter().map(|(wire, link)| LinkStatus {
            from: wire.from,
            to: wire.to,
            counts: link.counts(),
            age: self.feedback_loops[wire.to].age(wire.port),
        })
    }
}
