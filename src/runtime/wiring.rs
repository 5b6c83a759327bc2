//! The channels of a tick. An agent gets senders only to the grid and along its outgoing links.
//!
//! They never leave their thread, which spares each message the atomic operations of tokio's own.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use local_channel::mpsc::{Receiver, Sender, channel};

use crate::lanes::Lanes;
use crate::network::Wire;
use crate::protocol::Frame;

/// An agent's index, and its control.
pub type Control = (usize, Rc<Lanes>);

pub struct AgentPort {
    pub mailbox: Receiver<Frame>,
    pub incoming_links: usize,
    /// For each outgoing link, the receiver's mailbox and this agent's port there.
    pub neighbours: Vec<(Sender<Frame>, usize)>,
    pub actuator: Sender<Control>,
}

pub struct GridPort {
    pub sensors: Vec<Sender<Frame>>,
    pub controls: Receiver<Control>,
    /// Counts up, to show that the grid is getting on.
    pub ticks: Arc<AtomicU64>,
}

/// Takes each agent's outgoing links. Returns the grid's port on this thread, and each agent's.
pub fn connect(wires: &[Vec<Arc<Wire>>]) -> (GridPort, Vec<AgentPort>) {
    let mut incoming = vec![0; wires.len()];
    wires.iter().flatten().for_each(|wire| incoming[wire.to] += 1);
    let (sensors, mailboxes): (Vec<_>, Vec<_>) = wires.iter().map(|_| channel()).unzip();
    let (actuator, controls) = channel();
    let port = |(agent, mailbox): (usize, _)| AgentPort {
        mailbox,
        incoming_links: incoming[agent],
        neighbours: wires[agent].iter().map(|wire| (sensors[wire.to].clone(), wire.port)).collect(),
        actuator: actuator.clone(),
    };
    let agents = mailboxes.into_iter().enumerate().map(port).collect();
    (GridPort { sensors, controls, ticks: Arc::default() }, agents)
}
