//! The same agents, links and grid, driven one tick at a time on the caller's thread, so that faults
//! and loads can be added between ticks, or inputs given within one. It gives what `simulate` gives for the same scenario.

use std::ops::Range;
use std::sync::Arc;

use super::briefing;
use crate::agent::{Agent, Dither, FeedbackLoop};
use crate::error::Result;
use crate::grid::{Block, BlockResult, Grid};
use crate::model::{Phase, Scenario, StructuredGain, Subsystem, Tick};
use crate::network::{Counts, Link, Wire};
use crate::numeric::{Histogram, Key, Purpose};
use crate::protocol::{DitherSize, Plan};

pub struct Stepper {
    plan: Arc<Plan>,
    grid: Block,
    pub(super) feedback_loops: Vec<FeedbackLoop>,
    /// By sender, then receiver.
    links: Vec<(Arc<Wire>, Link)>,
    /// [x; u; w] of the last tick, in each of the first `traced` rollouts.
    pub signals: Vec<f64>,
    pub(super) traced: usize,
}

pub struct LinkStatus<'a> {
    pub from: usize,
    pub to: usize,
    pub counts: &'a Counts,
    /// Of the receiver's newest state from it.
    pub age: Option<Tick>,
}

/// What an agent has counted: for each of its outgoing links, and for each agent that it hears.
pub(super) type AgentCounts = (Vec<Counts>, Vec<Histogram>);

impl Stepper {
    /// For the first rollout of `plan`, with faults that can be amended.
    pub fn new(scenario: &Scenario, gain: &StructuredGain, plan: Plan, seed: u64) -> Result<Self> {
        // The meter of the frequency has the flows that a trip needs.
        let (plan, faults) = (Arc::new(Plan { band: Some(0.0), ..plan }), scenario.faults_during(Phase::Test));
        let agents =
            Vec::from_iter((0..gain.rows.len()).map(|agent| briefing::agent(scenario, agent, gain, &faults, seed)));
        let (grid, wires) = (Grid::live(scenario, &faults, seed)?, briefing::wires(scenario, &faults, seed));
        Self::of_block(&grid, &Vec::from_iter(&agents), &wires, &plan, 0..1)
    }

    pub(super) fn of_block(
        grid: &Grid,
        agents: &[&Agent],
        wires: &[Vec<Arc<Wire>>],
        plan: &Arc<Plan>,
        rollouts: Range<usize>,
    ) -> Result<Self> {
        Ok(Self {
            grid: grid.block(plan, rollouts.clone())?,
            feedback_loops: agents.iter().map(|agent| agent.feedback_loop(plan, rollouts.clone())).collect(),
            links: wires.iter().flatten().map(|wire| (wire.clone(), Link::new(wire, plan, rollouts.clone()))).collect(),
            signals: Vec::new(),
            traced: 1,
            plan: plan.clone(),
        })
    }

    /// Has the agents add dither of these `sizes`, one for each input, to their commands in these `rollouts`.
    pub(super) fn add_dither(
        &mut self,
        subsystems: &[Subsystem],
        sizes: &[DitherSize],
        seed: u64,
        rollouts: Range<usize>,
    ) {
        let streams = self.plan.stream(rollouts.start)..self.plan.stream(rollouts.start) + rollouts.len() as u64;
        for (agent, (feedback_loop, own)) in (0..).zip(self.feedback_loops.iter_mut().zip(subsystems)) {
            let (sizes, key) =
                (own.inputs.iter().map(|&input| sizes[input]).collect(), Key::new(seed, Purpose::Dither).with(agent));
            feedback_loop.dither = Some(Dither::new(sizes, key, streams.clone()).into());
        }
    }

    /// Goes on under a scenario that differs only in faults and load steps from this tick on.
    pub fn amend(&mut self, scenario: &Scenario, seed: u64) -> Result<()> {
        let faults = &scenario.faults_during(Phase::Test);
        Grid::live(scenario, faults, seed)?.adopt(&mut self.grid);
        for (agent, feedback_loop) in self.feedback_loops.iter_mut().enumerate() {
            feedback_loop.amend(briefing::layout(scenario, agent, faults));
        }
        for ((_, link), wire) in self.links.iter_mut().zip(briefing::wires(scenario, faults, seed).concat()) {
            link.amend(wire, &self.plan, self.grid.tick());
        }
        Ok(())
    }

    /// A whole tick, in which the agents apply their rows. After an error, it cannot go on.
    pub fn step(&mut self) -> Result<()> {
        self.exchange();
        for (agent, feedback_loop) in self.feedback_loops.iter_mut().enumerate() {
            self.grid.actuate(agent, feedback_loop.act());
        }
        self.grid.step(Some((&mut self.signals, self.traced)))
    }

    /// The first part of a tick: the agents measure, and their messages travel.
    pub(super) fn exchange(&mut self) {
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
    }

    pub(super) fn observe(&self, agent: usize, values: &mut Vec<f64>) {
        self.feedback_loops[agent].observe(values);
    }

    /// The rest of a tick, with each agent's `inputs` in place of its row's.
    pub(super) fn step_with<'a>(&mut self, inputs: impl Iterator<Item = &'a [f64]>) -> Result<()> {
        for ((agent, feedback_loop), inputs) in self.feedback_loops.iter_mut().enumerate().zip(inputs) {
            self.grid.actuate(agent, feedback_loop.obey(inputs));
        }
        self.grid.step(Some((&mut self.signals, self.traced)))
    }

    pub(super) fn drain_meter(&mut self, quantity: usize, agent: usize, readings: &mut Vec<f64>) {
        self.grid.drain_meter(quantity, agent, readings);
    }

    pub(super) fn frequency_ranges(&self) -> impl Iterator<Item = [f64; 2]> {
        self.grid.frequency_ranges()
    }

    pub(super) fn counts(&self) -> impl Iterator<Item = &Counts> {
        self.links.iter().map(|(_, link)| link.counts())
    }

    pub(super) fn finish(self) -> (BlockResult, Vec<AgentCounts>) {
        let ages = |feedback_loop: &FeedbackLoop| (Vec::new(), feedback_loop.ages().cloned().collect());
        let mut counts: Vec<AgentCounts> = self.feedback_loops.iter().map(ages).collect();
        self.links.into_iter().for_each(|(wire, link)| counts[wire.from].0.push(link.finish()));
        (self.grid.finish(), counts)
    }

    /// The next one.
    pub fn tick(&self) -> Tick {
        self.grid.tick()
    }

    /// The cost, then each constrained quantity, summed over all ticks so far.
    pub fn totals(&self, quantities: usize) -> Vec<f64> {
        (0..quantities).map(|quantity| self.grid.total(quantity)).collect()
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
