//! The steps of a tick in lockstep, and the channels between them. Every driver runs these steps, in this order:
//!
//! 1. [`GridBlock::measure`] sends each agent its measurement.
//! 2. [`AgentBlock::send_state`] passes the agent's state through its outgoing links.
//! 3. [`AgentBlock::receive_states`] hands the agent what its incoming links have delivered.
//! 4. [`AgentBlock::send_command`] lets the agent's deadline pass, and sends the grid its command.
//! 5. [`GridBlock::step`] applies the commands, and advances the plant.
//!
//! A task waits at its mailbox before steps 2, 3 and 5. A driver that holds all roles just takes each step in turn.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::mailbox::{Mailbox, Sender, mailbox};
use super::roles::{AgentLog, add_each};
use crate::agent::{Agent, FeedbackLoop, Time, Transmit};
use crate::error::Result;
use crate::grid::{Block, Grid};
use crate::model::Tick;
use crate::network::{Link, LinkSpec};
use crate::numeric::{Beside, Lanes};
use crate::protocol::{PackedMessages, Plan};

pub type Measurement = Rc<Lanes>;
/// The sender's position among the agents that the receiver hears, and its states.
pub type NeighbourState = (usize, PackedMessages);
/// An agent's index, and its command.
pub type Command = (usize, Rc<Lanes>);

/// An agent can send only to the grid and along its outgoing links.
pub struct AgentPort {
    pub sensor: Mailbox<Measurement>,
    /// This mailbox gets one frame from each incoming link in each tick, even if the link has nothing to deliver.
    pub states: Mailbox<NeighbourState>,
    pub incoming_links: usize,
    /// Each outgoing link has the receiver's mailbox, and this agent's port at the receiver.
    pub neighbours: Vec<(Sender<NeighbourState>, usize)>,
    pub actuator: Sender<Command>,
}

pub struct GridPort {
    pub sensors: Vec<Sender<Measurement>>,
    pub commands: Mailbox<Command>,
    /// The count of ticks so far, by which a node shows that it makes progress.
    pub ticks: Arc<AtomicU64>,
}

/// Takes each agent's outgoing links. Returns the grid's port on this thread, and each agent's.
pub fn connect(link_specs: &[Vec<Arc<LinkSpec>>]) -> (GridPort, Vec<AgentPort>) {
    let mut incoming = vec![0; link_specs.len()];
    link_specs.iter().flatten().for_each(|spec| incoming[spec.to] += 1);
    let (sensors, measurements): (Vec<_>, Vec<_>) = link_specs.iter().map(|_| mailbox()).unzip();
    let (links, states): (Vec<_>, Vec<_>) = link_specs.iter().map(|_| mailbox()).unzip();
    let (actuator, commands) = mailbox();
    let port = |(agent, (sensor, states)): (usize, _)| AgentPort {
        sensor,
        states,
        incoming_links: incoming[agent],
        neighbours: link_specs[agent].iter().map(|spec| (links[spec.to].clone(), spec.port)).collect(),
        actuator: actuator.clone(),
    };
    let agents = measurements.into_iter().zip(states).enumerate().map(port).collect();
    (GridPort { sensors, commands, ticks: Arc::default() }, agents)
}

/// An agent and its outgoing links in one block of rollouts.
pub struct AgentBlock {
    index: usize,
    pub feedback_loop: FeedbackLoop,
    pub links: Vec<Link>,
}

impl AgentBlock {
    pub fn new(agent: &Agent, link_specs: &[Arc<LinkSpec>], plan: &Plan, rollouts: &Range<usize>) -> Self {
        Self {
            index: agent.layout().index,
            links: link_specs.iter().map(|spec| Link::new(spec, plan, rollouts.clone())).collect(),
            feedback_loop: agent.feedback_loop(plan, rollouts.clone()),
        }
    }

    #[inline(always)]
    pub fn send_state(&mut self, port: &AgentPort, tick: Tick) {
        self.take_measurement(port, tick);
        self.transmit(port);
    }

    /// The first half of [`Self::send_state`], after which a driver may withhold the state.
    #[inline(always)]
    pub fn take_measurement(&mut self, port: &AgentPort, tick: Tick) {
        port.sensor.drain(|measurement| self.feedback_loop.handle_measurement(Time::start_of(tick), measurement));
    }

    #[inline(always)]
    pub fn receive_states(&mut self, port: &AgentPort, tick: Tick) {
        port.states.drain(|(from, packed)| self.feedback_loop.handle_message(Time::start_of(tick), from, packed));
    }

    /// Nothing more can arrive in this tick, so virtual time jumps to the agent's deadline.
    #[inline(always)]
    pub fn send_command(&mut self, port: &AgentPort) {
        if let Some(deadline) = self.feedback_loop.poll_timeout() {
            self.feedback_loop.handle_timeout(deadline);
        }
        self.transmit(port);
    }

    #[inline(always)]
    pub fn transmit(&mut self, port: &AgentPort) {
        while let Some(transmit) = self.feedback_loop.poll_transmit() {
            match transmit {
                Transmit::State { packed, bytes } => {
                    for (link, (mailbox, from)) in self.links.iter_mut().beside(&port.neighbours) {
                        mailbox.send_with(|frame| link.carry(&packed, bytes, |packed| frame.push((*from, packed))));
                    }
                }
                Transmit::Command(command) => port.actuator.send((self.index, command)),
            }
        }
    }

    /// Adds what the agent has sampled and counted in this block to the `log`.
    pub fn finish(self, log: &mut AgentLog) {
        self.feedback_loop.append_samples(&mut log.samples);
        add_each(&mut log.ages, self.feedback_loop.ages());
        add_each(&mut log.outgoing, &Vec::from_iter(self.links.into_iter().map(Link::finish)));
    }
}

/// The grid in one block of rollouts.
pub struct GridBlock {
    pub plant: Block,
    traced_lanes: usize,
    /// [x; u; w] of the last tick in each traced lane. It is empty if no lane is traced.
    pub signals: Vec<f64>,
}

impl GridBlock {
    pub fn new(grid: &Grid, plan: &Arc<Plan>, rollouts: &Range<usize>, is_traced: bool) -> Result<Self> {
        let traced_lanes = if is_traced { plan.traced_lanes(rollouts) } else { 0 };
        Ok(Self { plant: grid.block(plan, rollouts.clone())?, traced_lanes, signals: Vec::new() })
    }

    #[inline(always)]
    pub fn measure(&mut self, port: &GridPort) {
        self.plant.apply_trips();
        for (agent, sensor) in port.sensors.iter().enumerate() {
            sensor.send(self.plant.measure(agent));
        }
    }

    /// After an error, the block cannot go on.
    #[inline(always)]
    pub fn step(&mut self, port: &GridPort) -> Result<()> {
        port.commands.drain(|(agent, command)| self.plant.actuate(agent, command));
        self.plant.step((self.traced_lanes > 0).then_some((&mut self.signals, self.traced_lanes)))?;
        // No other task writes the count, so it needs no atomic addition.
        port.ticks.store(port.ticks.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
        Ok(())
    }
}
