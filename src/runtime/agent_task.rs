//! An agent's tasks. Each returns `None` if a channel that it needs has closed.

use std::ops::{AddAssign, Range};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::UnboundedReceiver;

use super::backend::misfit;
use super::threads::{Assignments, Batch, RoleTask, WorkQueue, share_out};
use super::wiring::AgentPort;
use crate::agent::{Agent, FeedbackLoop};
use crate::error::Result;
use crate::model::Tick;
use crate::network::{Counts, Link, Wire};
use crate::numeric::{Beside, Histogram};
use crate::protocol::{Order, Plan, Report, decode};

/// All that an agent remembers between batches.
#[derive(Serialize, Deserialize)]
pub struct AgentState {
    pub agent: Arc<Agent>,
    /// By receiver.
    pub outgoing: Vec<Counts>,
    /// For each agent that it hears.
    pub ages: Vec<Histogram>,
}

impl AgentState {
    pub fn restore(saved: &[u8]) -> Result<Self> {
        decode::<Self>(saved).filter(|state| state.agent.is_sound()).ok_or_else(misfit)
    }

    /// For a log that came over a network.
    pub fn admits(&self, log: &AgentLog) -> bool {
        log.samples.len().is_multiple_of(self.agent.layout().width())
            && (log.outgoing.len(), log.ages.len()) == (self.outgoing.len(), self.ages.len())
    }

    /// Takes in the logs of a batch's shares, in their order, and its meters' readings.
    pub fn report(&mut self, logs: Vec<AgentLog>, readings: Vec<f64>) -> Report {
        let mut samples = Vec::new();
        for log in logs {
            samples.push(log.samples);
            add_each(&mut self.outgoing, &log.outgoing);
            add_each(&mut self.ages, &log.ages);
        }
        Arc::make_mut(&mut self.agent).report(readings, samples.concat())
    }
}

/// An agent's share of a batch on one thread.
pub struct AgentAssignment {
    pub agent: Arc<Agent>,
    pub plan: Arc<Plan>,
    pub blocks: Vec<Range<usize>>,
}

/// What it sampled and counted in that share.
#[derive(Serialize, Deserialize)]
pub struct AgentLog {
    samples: Vec<f64>,
    outgoing: Vec<Counts>,
    ages: Vec<Histogram>,
}

/// Takes the coordinator's orders.
pub struct AgentTask {
    pub state: AgentState,
    /// One for each thread.
    pub queues: Vec<WorkQueue<AgentAssignment, AgentLog>>,
    pub readings: UnboundedReceiver<Vec<f64>>,
}

impl AgentTask {
    pub async fn run(&mut self, batch: &Batch, order: Option<Order>) -> Option<Report> {
        let agent = &mut self.state.agent;
        Arc::make_mut(agent).follow(order, &batch.plan);
        let assignment = |blocks: &Vec<_>| AgentAssignment {
            agent: agent.clone(),
            plan: batch.plan.clone(),
            blocks: blocks.clone(),
        };
        let logs = share_out(&self.queues, batch.shares.iter().map(assignment)).await?;
        Some(self.state.report(logs, self.readings.recv().await?))
    }
}

pub fn add_each<'a, T: Default + AddAssign<&'a T> + 'a>(totals: &mut Vec<T>, more: impl IntoIterator<Item = &'a T>) {
    for (index, more) in more.into_iter().enumerate() {
        totals.resize_with(totals.len().max(index + 1), T::default);
        totals[index] += more;
    }
}

/// An agent's task on one thread.
pub fn run_assignments(
    mut assignments: Assignments<AgentAssignment, AgentLog>,
    mut port: AgentPort,
    wires: Vec<Arc<Wire>>,
) -> RoleTask {
    Box::pin(async move {
        loop {
            let (assignment, done) = assignments.recv().await?;
            done.send(assignment.work(&mut port, &wires).await).ok()?;
        }
    })
}

impl AgentAssignment {
    async fn work(self, port: &mut AgentPort, wires: &[Arc<Wire>]) -> AgentLog {
        let index = self.agent.layout().index;
        let mut log = AgentLog { samples: Vec::new(), outgoing: Vec::new(), ages: Vec::new() };
        for rollouts in self.blocks {
            let mut links: Vec<_> = wires.iter().map(|wire| Link::new(wire, &self.plan, rollouts.clone())).collect();
            let mut feedback_loop = self.agent.feedback_loop(&self.plan, rollouts.clone());

            control(index, port, &mut feedback_loop, &mut links, self.plan.ticks()).await;
            feedback_loop.append_samples(&mut log.samples);
            add_each(&mut log.ages, feedback_loop.ages());
            add_each(&mut log.outgoing, &links.into_iter().map(Link::finish).collect::<Vec<_>>());
        }
        log
    }
}

/// No frame of the next tick can come early, since the grid waits for this agent's control.
async fn control(
    index: usize,
    port: &mut AgentPort,
    feedback_loop: &mut FeedbackLoop,
    links: &mut [Link],
    ticks: Tick,
) {
    for _ in 0..ticks {
        let tell_neighbours = |states| {
            let (parcel, bytes) = feedback_loop.measure(states);
            for (link, (mailbox, port)) in links.iter_mut().beside(&port.neighbours) {
                mailbox.send_with(|frame| link.carry(&parcel, bytes, |parcel| frame.push((*port, parcel))));
            }
        };
        port.sensor.receive(1, tell_neighbours).await;
        port.news.receive(port.incoming_links, |(port, parcel)| feedback_loop.hear(port, parcel)).await;
        port.actuator.send((index, feedback_loop.act()));
    }
}
