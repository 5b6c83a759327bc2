//! The driver for a caller that takes one tick at a time, on its own thread. Between ticks the caller can add faults and
//! loads, and within a tick it can decide for the agents. The results are those of `simulate` for the same scenario.

use std::ops::Range;
use std::sync::Arc;

use super::briefing;
use super::journal::Journal;
use super::launch::MemoryEstimate;
use super::lockstep::{self, AgentBlock, AgentPort, GridBlock, GridPort};
use super::roles::{AgentLog, AgentState, RoleStates, ShareResult};
use super::snapshot::Snapshot;
use super::user_controller::{Answer, Question, UserController};
use crate::agent::FeedbackLoop;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::model::{Fault, Names, Phase, Scenario, StructuredGain, Tick};
use crate::network::{CoordinationState, Counts, Link, LinkSpec, Traffic};
use crate::numeric::{LaneSet, MOST_LANES};
use crate::protocol::{Plan, Report};

/// A rollout with a value beyond this has run away, and no controller can be blamed for what it makes of that.
const RUNAWAY: f64 = 1e100;

/// The rollouts of one plan, which all advance together. Observations, inputs and readings go agent by agent, and
/// within an agent rollout by rollout.
pub struct InteractiveRun {
    plan: Arc<Plan>,
    names: Names,
    roles: RoleStates,
    blocks: Vec<AllRoles>,
    /// [x; u; w] of the last tick in each traced rollout.
    pub signals: Vec<f64>,
}

/// The grid and every agent in one block of rollouts.
struct AllRoles {
    rollouts: Range<usize>,
    grid: GridBlock,
    grid_port: GridPort,
    agents: Vec<(AgentBlock, AgentPort)>,
}

pub struct LinkStatus<'a> {
    pub from: usize,
    pub to: usize,
    pub counts: &'a Counts,
    /// The age of the newest state that the receiver has from the sender.
    pub age: Option<Tick>,
}

impl InteractiveRun {
    /// Refuses a plan whose rollouts do not fit in memory together.
    pub fn start(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault], plan: Plan, seed: u64) -> Result<Self> {
        MemoryEstimate::of(scenario, faults).admit(plan.rollouts)?;
        Self::on_grid(Grid::new(scenario, faults, seed)?, scenario, gain, faults, plan, seed)
    }

    /// Starts a plan of one rollout under the test's faults, so that it can be [amended](Self::amend).
    pub fn amendable(scenario: &Scenario, gain: &StructuredGain, plan: Plan, seed: u64) -> Result<Self> {
        let faults = &scenario.faults_during(Phase::Test);
        // With a band, the grid gauges the frequency, and so keeps the flows that a later trip needs.
        let plan = Plan { band: Some(0.0), ..plan };
        Self::on_grid(Grid::live(scenario, faults, seed)?, scenario, gain, faults, plan, seed)
    }

    pub(super) fn on_grid(
        grid: Grid,
        scenario: &Scenario,
        gain: &StructuredGain,
        faults: &[Fault],
        plan: Plan,
        seed: u64,
    ) -> Result<Self> {
        let plan = Arc::new(plan);
        let link_specs = briefing::link_specs(scenario, faults, seed);
        let state = |index| AgentState::new(briefing::agent(scenario, index, gain, faults, seed).into());
        let agents = Vec::from_iter((0..link_specs.len()).map(state));
        let block = |first: usize| {
            let rollouts = first..plan.rollouts.min(first + MOST_LANES);
            let (grid_port, ports) = lockstep::connect(&link_specs);
            let agent = |index: usize| AgentBlock::new(&agents[index].agent, &link_specs[index], &plan, &rollouts);
            let agents = (0..link_specs.len()).map(agent).zip(ports).collect();
            Ok(AllRoles { grid: GridBlock::new(&grid, &plan, &rollouts, true)?, grid_port, agents, rollouts })
        };
        let blocks = (0..plan.rollouts).step_by(MOST_LANES).map(block).collect::<Result<_>>()?;
        let names = scenario.structure.names.clone();
        Ok(Self { plan, names, roles: RoleStates { grid, agents, link_specs }, blocks, signals: Vec::new() })
    }

    /// Goes on under a scenario that differs only in faults and load steps from this tick on.
    pub fn amend(&mut self, scenario: &Scenario, seed: u64) -> Result<()> {
        let faults = &scenario.faults_during(Phase::Test);
        let AllRoles { grid, agents, .. } = &mut self.blocks[0];
        Grid::live(scenario, faults, seed)?.adopt(&mut grid.plant);
        self.roles.link_specs = briefing::link_specs(scenario, faults, seed);
        for (index, (agent, _)) in agents.iter_mut().enumerate() {
            agent.feedback_loop.amend(briefing::layout(scenario, index, faults));
            for (link, spec) in agent.links.iter_mut().zip(&self.roles.link_specs[index]) {
                link.amend(spec.clone(), &self.plan, grid.plant.tick());
            }
        }
        Ok(())
    }

    /// Takes a whole tick, in which the agents apply their rows. After an error, the run cannot go on.
    pub fn step(&mut self) -> Result<()> {
        self.begin_tick();
        self.end_tick()
    }

    /// The agents measure, and their messages travel.
    pub fn begin_tick(&mut self) {
        self.measure();
        self.exchange_states();
    }

    fn measure(&mut self) {
        let tick = self.tick();
        for AllRoles { grid, grid_port, agents, .. } in &mut self.blocks {
            grid.measure(grid_port);
            agents.iter_mut().for_each(|(agent, port)| agent.take_measurement(port, tick));
        }
    }

    fn exchange_states(&mut self) {
        let tick = self.tick();
        for AllRoles { agents, .. } in &mut self.blocks {
            agents.iter_mut().for_each(|(agent, port)| agent.transmit(port));
            agents.iter_mut().for_each(|(agent, port)| agent.receive_states(port, tick));
        }
    }

    /// Puts a user's `controller` in place of the rows, before the first tick.
    pub fn hand_over_to(&mut self, controller: &UserController) -> Result<()> {
        let make = match controller {
            UserController::Joint(controller) => return controller.begin(),
            UserController::PerAgent(make) => make,
        };
        for AllRoles { rollouts, agents, .. } in &mut self.blocks {
            for (index, (agent, _)) in agents.iter_mut().enumerate() {
                agent.feedback_loop.controller = Some(make(index, rollouts.len()));
            }
        }
        Ok(())
    }

    /// Takes a whole tick under the `controller` that the run was handed over to, or else under the rows.
    pub fn step_under(&mut self, controller: Option<&UserController>, mut journal: Option<&mut Journal>) -> Result<()> {
        let (tick, joint) =
            (self.tick(), if let Some(UserController::Joint(joint)) = controller { Some(joint) } else { None });
        self.measure();
        if let Some(joint) = joint.filter(|joint| joint.habits().has_trigger) {
            self.send_only(&joint.ask(Question::Sends, tick, self.observations())?.values);
        }
        if let Some(journal) = &mut journal {
            let agents = self.blocks[0].agents.iter().enumerate();
            let senders = agents
                .filter(|(_, (agent, _))| !agent.links.is_empty() && agent.feedback_loop.about_to_send().is_some());
            journal.sends.extend(senders.map(|(index, _)| (tick, index)));
        }
        self.exchange_states();
        let Answer { values, logged } =
            joint.map(|joint| joint.ask(Question::Inputs, tick, self.observations())).transpose()?.unwrap_or_default();
        if joint.is_some() {
            self.end_tick_with(&values)?
        } else {
            self.end_tick()?
        }
        let Some(journal) = journal else { return Ok(()) };
        logged.iter().for_each(|(agent, name, value)| journal.log(tick, *agent, name, *value));
        for (index, (agent, _)) in self.blocks[0].agents.iter().enumerate() {
            let controller = agent.feedback_loop.controller.as_ref();
            controller.inspect(|controller| controller.log(&mut |name, value| journal.log(tick, index, name, value)));
        }
        Ok(())
    }

    /// Withholds each state whose entry among the `decisions` is zero.
    fn send_only(&mut self, decisions: &[f64]) {
        for (agent, own) in decisions.chunks_exact(self.plan.rollouts).enumerate().take(self.roles.agents.len()) {
            for block in &mut self.blocks {
                let sending = own[block.rollouts.clone()].iter().enumerate().filter(|(_, decision)| **decision != 0.0);
                let lanes = sending.fold(LaneSet::NONE, |lanes, (lane, _)| lanes | LaneSet::single(lane));
                block.agents[agent].0.feedback_loop.send_only_in(lanes);
            }
        }
    }

    fn end_tick(&mut self) -> Result<()> {
        self.signals.clear();
        for AllRoles { grid, grid_port, agents, .. } in &mut self.blocks {
            agents.iter_mut().for_each(|(agent, port)| agent.send_command(port));
            grid.step(grid_port)?;
            self.signals.extend(&grid.signals);
        }
        Ok(())
    }

    /// What the agents have in the tick that has begun.
    pub fn observations(&self) -> Vec<f64> {
        let mut values = Vec::new();
        for agent in 0..self.roles.agents.len() {
            self.blocks.iter().for_each(|block| block.feedback_loop(agent).observe(&mut values));
        }
        values
    }

    /// Ends the tick with these `inputs`, unless they are refused as bad input. After any other error, the run cannot go on.
    pub fn end_tick_with(&mut self, mut inputs: &[f64]) -> Result<()> {
        self.check(inputs)?;
        for agent in 0..self.roles.agents.len() {
            for block in &mut self.blocks {
                let feedback_loop = &mut block.agents[agent].0.feedback_loop;
                let count = block.rollouts.len() * feedback_loop.inputs_per_lane();
                feedback_loop.handle_inputs(inputs.split_off(..count).unwrap_or_default());
            }
        }
        self.end_tick()
    }

    fn check(&self, mut inputs: &[f64]) -> Result<()> {
        let rollouts = self.plan.rollouts;
        let counts = self.blocks[0].agents.iter().map(|(agent, _)| agent.feedback_loop.inputs_per_lane());
        let wanted = rollouts * counts.clone().sum::<usize>();
        if inputs.len() != wanted {
            return Err(Error::input(format!("{} inputs were given, where the agents have {wanted}", inputs.len())));
        }
        for (agent, count) in counts.enumerate() {
            let own = inputs.split_off(..count * rollouts).unwrap_or_default();
            let is_invalid =
                |(index, value): &(usize, &f64)| !value.is_finite() && !self.has_run_away(agent, index / count);
            if let Some((index, value)) = own.iter().enumerate().find(is_invalid) {
                let (name, tick) = (&self.names.all()[agent], self.tick());
                let rollout = if rollouts > 1 { format!(" of rollout {}", index / count) } else { String::new() };
                let message = format!("the action of `{name}` is {value} in tick {tick}{rollout}");
                return Err(Error::input(message).help("give finite numbers"));
            }
        }
        Ok(())
    }

    fn has_run_away(&self, agent: usize, rollout: usize) -> bool {
        let block = &self.blocks[rollout / MOST_LANES];
        let mut values = Vec::new();
        block.feedback_loop(agent).observe(&mut values);
        let width = values.len() / block.rollouts.len();
        values[rollout % MOST_LANES * width..][..width].iter().any(|value| value.is_nan() || value.abs() > RUNAWAY)
    }

    /// The number of the next tick to end.
    pub fn tick(&self) -> Tick {
        self.blocks[0].grid.plant.tick()
    }

    /// An agent's feedback loop in the first block.
    pub(super) fn feedback_loop(&mut self, agent: usize) -> &mut FeedbackLoop {
        &mut self.blocks[0].agents[agent].0.feedback_loop
    }

    /// The cost and then each constrained quantity of the first rollout, summed over all ticks so far.
    pub fn totals(&self, quantities: usize) -> Vec<f64> {
        (0..quantities).map(|quantity| self.blocks[0].grid.plant.total(quantity)).collect()
    }

    /// Reads one quantity's meters, and sets them back to zero.
    pub fn drain_meters(&mut self, quantity: usize) -> Vec<f64> {
        let mut readings = Vec::with_capacity(self.roles.agents.len() * self.plan.rollouts);
        for agent in 0..self.roles.agents.len() {
            self.blocks.iter_mut().for_each(|block| block.grid.plant.drain_meter(quantity, agent, &mut readings));
        }
        readings
    }

    /// The lowest and the highest Δf so far in each rollout, if the plan has a band.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub fn frequency_ranges(&self) -> impl Iterator<Item = [f64; 2]> {
        self.blocks.iter().flat_map(|block| block.grid.plant.frequency_ranges())
    }

    /// The status of each link in each block, by sender and then by receiver.
    pub fn links(&self) -> impl Iterator<Item = LinkStatus<'_>> {
        self.blocks.iter().flat_map(|block| {
            block.agents.iter().flat_map(|(agent, _)| &agent.links).map(|link: &Link| {
                let &LinkSpec { from, to, port, .. } = link.spec();
                LinkStatus { from, to, counts: link.counts(), age: block.feedback_loop(to).age(port) }
            })
        })
    }

    /// Returns each agent's report, and all that was sent. That includes the messages counted in `coordination`.
    pub fn finish(mut self, coordination: Option<CoordinationState>) -> Result<(Vec<Report>, Traffic)> {
        let rollouts = self.plan.rollouts as u64;
        let ticks = rollouts * u64::from(self.tick());
        let reports = self.roles.report(&self.plan, self.blocks.into_iter().map(AllRoles::finish).collect());
        let snapshot =
            Snapshot { saved: self.roles.save(), coordination: coordination.unwrap_or_default(), rollouts, ticks };
        Ok((reports, snapshot.traffic(&self.roles.link_specs)?))
    }
}

impl AllRoles {
    fn feedback_loop(&self, agent: usize) -> &FeedbackLoop {
        &self.agents[agent].0.feedback_loop
    }

    fn finish(self) -> ShareResult {
        let mut logs = Vec::from_iter(self.agents.iter().map(|_| AgentLog::default()));
        self.agents.into_iter().zip(&mut logs).for_each(|((agent, _), log)| agent.finish(log));
        ShareResult { blocks: vec![self.grid.plant.finish()], logs }
    }
}
