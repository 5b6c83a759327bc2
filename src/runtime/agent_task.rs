//! An agent's tasks. Each returns `None` if a channel that it needs has closed.

use std::sync::Arc;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};

use super::Reply;
use super::threads::Batch;
use super::wiring::AgentPort;
use crate::agent::{Agent, Controller};
use crate::math::Histogram;
use crate::network::{Counts, Link, Wire};
use crate::protocol::{Frame, Order, Report};
use crate::scenario::Tick;

pub enum Command {
    Run(Arc<Batch>, Option<Order>),
    Count,
}

/// What an agent has counted on its links.
#[derive(Clone, Default)]
pub struct Tally {
    /// By receiver.
    pub outgoing: Vec<Counts>,
    /// For each agent that it hears.
    pub ages: Vec<Histogram>,
}

/// A controller and its outgoing links, in one block of rollouts.
type Block = (Controller, Vec<Link>);

pub struct AgentTask {
    index: usize,
    agent: Agent,
    wires: Vec<Arc<Wire>>,
    tally: Tally,
    /// One for each thread.
    ports: Vec<AgentPort>,
    readings: UnboundedReceiver<Vec<f64>>,
}

impl AgentTask {
    pub fn new(
        index: usize,
        agent: Agent,
        wires: Vec<Arc<Wire>>,
        ports: Vec<AgentPort>,
        readings: UnboundedReceiver<Vec<f64>>,
    ) -> Self {
        Self {
            index,
            agent,
            tally: Tally { outgoing: vec![Counts::default(); wires.len()], ages: Vec::new() },
            wires,
            ports,
            readings,
        }
    }

    pub(super) async fn serve(
        mut self,
        mut commands: UnboundedReceiver<Command>,
        reply: UnboundedSender<Reply>,
    ) -> Option<()> {
        while let Some(command) = commands.recv().await {
            let answer = match command {
                Command::Run(batch, order) => Reply::Report(self.index, self.run(&batch, order).await?),
                Command::Count => Reply::Traffic(self.index, self.tally.clone()),
            };
            reply.send(answer).ok()?;
        }
        Some(())
    }

    async fn run(&mut self, batch: &Batch, order: Option<Order>) -> Option<Report> {
        let plan = &batch.plan;
        self.agent.obey(order, plan);
        let mut tasks = Vec::new();
        for ((thread, share), port) in batch.shares.iter().zip(self.ports.drain(..batch.shares.len())) {
            let blocks = share.iter().map(|rollouts| {
                let links = self.wires.iter().map(|wire| Link::new(wire, plan, rollouts.clone()));
                (self.agent.controller(plan, rollouts.clone()), links.collect())
            });
            tasks.push(thread.spawn(control(self.index, port, blocks.collect(), plan.ticks())));
        }
        let mut seen = Vec::new();
        for (thread, task) in tasks.into_iter().enumerate() {
            let (port, blocks) = task.await.ok()??;
            self.ports.insert(thread, port);
            for (controller, links) in blocks {
                seen.extend(controller.seen(if plan.paired { 2 } else { 1 }));
                self.tally.ages.resize(controller.ages().len(), Histogram::default());
                self.tally.ages.iter_mut().zip(controller.ages()).for_each(|(total, ages)| *total += ages);
                self.tally.outgoing.iter_mut().zip(links).for_each(|(counts, link)| *counts += &link.finish());
            }
        }
        Some(self.agent.report(self.readings.recv().await?, seen))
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
