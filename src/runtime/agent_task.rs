//! An agent's tasks. Each returns `None` if a channel that it needs has closed.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio_util::task::AbortOnDropHandle;

use super::misfit;
use super::threads::Batch;
use super::wiring::AgentPort;
use crate::agent::law::Factory;
use crate::agent::{Agent, Controller};
use crate::error::Result;
use crate::math::Histogram;
use crate::network::{Counts, Link, Wire};
use crate::protocol::{Frame, Order, Report, decode};
use crate::scenario::Tick;

/// All that an agent remembers between batches.
#[derive(Serialize, Deserialize)]
pub struct AgentState {
    pub agent: Agent,
    /// By receiver.
    pub outgoing: Vec<Counts>,
    /// For each agent that it hears.
    pub ages: Vec<Histogram>,
}

impl AgentState {
    pub fn new(agent: Agent) -> Self {
        Self { agent, outgoing: Vec::new(), ages: Vec::new() }
    }

    pub fn restore(saved: &[u8]) -> Result<Self> {
        decode::<Self>(saved).filter(|state| state.agent.is_sound()).ok_or_else(misfit)
    }
}

/// A controller and its outgoing links, in one block of rollouts.
type Block = (Controller, Vec<Link>);

pub struct AgentTask {
    pub state: AgentState,
    pub wires: Vec<Arc<Wire>>,
    /// One for each thread.
    pub ports: Vec<AgentPort>,
    pub readings: UnboundedReceiver<Vec<f64>>,
    pub controllers: Option<Factory>,
}

impl AgentTask {
    pub async fn run(&mut self, batch: &Batch, order: Option<Order>) -> Option<Report> {
        let (plan, AgentState { agent, outgoing, ages }) = (&batch.plan, &mut self.state);
        agent.obey(order, plan);
        outgoing.resize(self.wires.len(), Counts::default());
        ages.resize(agent.layout().widths.len(), Histogram::default());
        let mut tasks = Vec::new();
        for ((thread, share), port) in batch.shares.iter().zip(self.ports.drain(..batch.shares.len())) {
            let blocks = share.iter().map(|rollouts| {
                let links = self.wires.iter().map(|wire| Link::new(wire, plan, rollouts.clone()));
                let mut controller = agent.controller(plan, rollouts.clone());
                controller.laws = self
                    .controllers
                    .iter()
                    .flat_map(|make| rollouts.clone().map(|_| make(agent.layout().index)))
                    .collect();
                (controller, links.collect())
            });
            tasks.push(AbortOnDropHandle::new(thread.spawn(control(
                agent.layout().index,
                port,
                blocks.collect(),
                plan.ticks(),
            ))));
        }
        let mut seen = Vec::new();
        for (thread, task) in tasks.into_iter().enumerate() {
            let (port, blocks) = task.await.ok()??;
            self.ports.insert(thread, port);
            for (controller, links) in blocks {
                seen.extend(controller.seen(if plan.paired { 2 } else { 1 }));

                ages.iter_mut().zip(controller.ages()).for_each(|(total, ages)| *total += ages);
                outgoing.iter_mut().zip(links).for_each(|(counts, link)| *counts += &link.finish());
            }
        }
        Some(agent.report(self.readings.recv().await?, seen))
    }
}

/// No frame of the next tick can come early, since the grid waits for this agent's control.
async fn control(
    index: usize,
    mut port: AgentPort,
    mut blocks: Vec<Block>,
    ticks: Tick,
) -> Option<(AgentPort, Vec<Block>)> {
    for (controller, links) in &mut blocks {
        for _ in 0..ticks {
            for _ in 0..=port.incoming_links {
                match port.mailbox.recv().await? {
                    Frame::States { port, parcels } => controller.hear(port, parcels),
                    Frame::Measurement(states) => {
                        let (parcel, bytes) = controller.measure(states);
                        for (link, (mailbox, port)) in links.iter_mut().zip(&port.neighbours) {
                            mailbox.send(Frame::States { port: *port, parcels: link.carry(&parcel, bytes) }).ok()?;
                        }
                    }
                }
            }
            port.actuator.send((index, controller.act())).ok()?;
        }
    }
    Some((port, blocks))
}
