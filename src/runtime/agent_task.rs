//! An agent's tasks. Each returns `None` if a channel that it needs has closed.

use std::ops::{AddAssign, Range};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::UnboundedReceiver;

use super::misfit;
use super::threads::{Batch, Desk, Jobs, share_out};
use super::wiring::AgentPort;
use crate::agent::law::Factory;
use crate::agent::{Agent, Controller};
use crate::error::Result;
use crate::math::Histogram;
use crate::network::{Counts, Link, Wire};
use crate::protocol::{Order, Plan, Report, decode};
use crate::scenario::Tick;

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
    pub fn new(agent: Agent) -> Self {
        Self { agent: agent.into(), outgoing: Vec::new(), ages: Vec::new() }
    }

    pub fn restore(saved: &[u8]) -> Result<Self> {
        decode::<Self>(saved).filter(|state| state.agent.is_sound()).ok_or_else(misfit)
    }
}

/// An agent's share of a batch on one thread.
pub struct Shift {
    agent: Arc<Agent>,
    plan: Arc<Plan>,
    blocks: Vec<Range<usize>>,
}

/// What a shift noted and counted.
pub struct Log {
    seen: Vec<f64>,
    outgoing: Vec<Counts>,
    ages: Vec<Histogram>,
}

/// Takes the coordinator's orders.
pub struct AgentTask {
    pub state: AgentState,
    /// One for each thread.
    pub desks: Vec<Desk<Shift, Log>>,
    pub readings: UnboundedReceiver<Vec<f64>>,
}

impl AgentTask {
    pub async fn run(&mut self, batch: &Batch, order: Option<Order>) -> Option<Report> {
        let AgentState { agent, outgoing, ages } = &mut self.state;
        Arc::make_mut(agent).obey(order, &batch.plan);
        let shift = |blocks: &Vec<_>| Shift { agent: agent.clone(), plan: batch.plan.clone(), blocks: blocks.clone() };
        let mut seen = Vec::new();
        for log in share_out(&self.desks, batch.shares.iter().map(shift)).await? {
            seen.push(log.seen);
            add_each(outgoing, &log.outgoing);
            add_each(ages, &log.ages);
        }
        let readings = self.readings.recv().await?;
        Some(Arc::make_mut(agent).report(readings, seen.concat()))
    }
}

fn add_each<'a, T: Default + AddAssign<&'a T> + 'a>(totals: &mut Vec<T>, more: impl IntoIterator<Item = &'a T>) {
    for (index, more) in more.into_iter().enumerate() {
        totals.resize_with(totals.len().max(index + 1), T::default);
        totals[index] += more;
    }
}

/// An agent's task on one thread.
pub async fn work_shifts(
    mut shifts: Jobs<Shift, Log>,
    mut port: AgentPort,
    wires: Vec<Arc<Wire>>,
    laws: Option<Factory>,
) -> Option<()> {
    loop {
        let (shift, done) = shifts.recv().await?;
        done.send(shift.work(&mut port, &wires, laws.as_ref()).await).ok()?;
    }
}

impl Shift {
    async fn work(self, port: &mut AgentPort, wires: &[Arc<Wire>], laws: Option<&Factory>) -> Log {
        let (index, mut log) =
            (self.agent.layout().index, Log { seen: Vec::new(), outgoing: Vec::new(), ages: Vec::new() });
        for rollouts in self.blocks {
            let mut links: Vec<_> = wires.iter().map(|wire| Link::new(wire, &self.plan, rollouts.clone())).collect();
            let mut controller = self.agent.controller(&self.plan, rollouts.clone());
            controller.laws = laws.iter().flat_map(|make| rollouts.clone().map(|_| make(index))).collect();
            control(index, port, &mut controller, &mut links, self.plan.ticks()).await;
            controller.append_seen(&mut log.seen);
            add_each(&mut log.ages, controller.ages());
            add_each(&mut log.outgoing, &links.into_iter().map(Link::finish).collect::<Vec<_>>());
        }
        log
    }
}

/// No frame of the next tick can come early, since the grid waits for this agent's control.
async fn control(index: usize, port: &mut AgentPort, controller: &mut Controller, links: &mut [Link], ticks: Tick) {
    for _ in 0..ticks {
        let tell_neighbours = |states| {
            let (parcel, bytes) = controller.measure(states);
            for (link, (mailbox, port)) in links.iter_mut().zip(&port.neighbours) {
                mailbox.send_with(|frame| link.carry(&parcel, bytes, |parcel| frame.push((*port, parcel))));
            }
        };
        port.sensor.receive(1, tell_neighbours).await;
        port.news.receive(port.incoming_links, |(port, parcel)| controller.hear(port, parcel)).await;
        port.actuator.send((index, controller.act()));
    }
}
