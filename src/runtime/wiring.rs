//! The channels of a tick. An agent gets senders only to the grid and along its outgoing links.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::mailbox::{Mailbox, Sender, mailbox};
use crate::network::Wire;
use crate::numeric::Lanes;
use crate::protocol::Parcel;

pub type Measurement = Rc<Lanes>;
/// The sender's position among the agents that the receiver hears, and its states.
pub type News = (usize, Parcel);
/// An agent's index, and its control.
pub type Control = (usize, Rc<Lanes>);

pub struct AgentPort {
    pub sensor: Mailbox<Measurement>,
    /// Gets one frame from each incoming link in each tick, even if that has nothing to deliver.
    pub news: Mailbox<News>,
    pub incoming_links: usize,
    /// For each outgoing link, the receiver's mailbox and this agent's port there.
    pub neighbours: Vec<(Sender<News>, usize)>,
    pub actuator: Sender<Control>,
}

pub struct GridPort {
    pub sensors: Vec<Sender<Measurement>>,
    pub controls: Mailbox<Control>,
    /// Counts up, to show that the grid is getting on.
    pub ticks: Arc<AtomicU64>,
}

/// Takes each agent's outgoing links. Returns the grid's port on this thread, and each agent's.
pub fn connect(wires: &[Vec<Arc<Wire>>]) -> (GridPort, Vec<AgentPort>) {
    let mut incoming = vec![0; wires.len()];
    wires.iter().flatten().for_each(|wire| incoming[wire.to] += 1);
    let (sensors, measurements): (Vec<_>, Vec<_>) = wires.iter().map(|_| mailbox()).unzip();
    let (links, news): (Vec<_>, Vec<_>) = wires.iter().map(|_| mailbox()).unzip();
    let (actuator, controls) = mailbox();
    let port = |(agent, (sensor, news)): (usize, _)| AgentPort {
        sensor,
        news,
        incoming_links: incoming[agent],
        neighbours: wires[agent].iter().map(|wire| (links[wire.to].clone(), wire.port)).collect(),
        actuator: actuator.clone(),
    };
    let agents = measurements.into_iter().zip(news).enumerate().map(port).collect();
    (GridPort { sensors, controls, ticks: Arc::default() }, agents)
}
