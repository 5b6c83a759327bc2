//! The channels of a tick. An agent gets senders only to the grid and along its outgoing links.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::lanes::Lanes;
use crate::network::Wire;
use crate::protocol::Frame;

/// An agent's index, and its control.
pub type Control = (usize, Arc<Lanes>);

pub struct AgentPort {
    pub mailbox: UnboundedReceiver<Frame>,
    pub incoming_links: usize,
    /// For each outgoing link, the receiver's mailbox and this agent's port there.
    pub neighbours: Vec<(UnboundedSender<Frame>, usize)>,
    pub actuator: UnboundedSender<Control>,
}

pub struct GridPort {
    pub sensors: Vec<UnboundedSender<Frame>>,
    pub controls: UnboundedReceiver<Control>,
    /// Counts up, to show that the grid is getting on.
    pub ticks: Arc<AtomicU64>,
}

/// Takes each agent's outgoing links. Returns the grid's port on each thread, and each agent's.
pub fn connect(wires: &[Vec<Arc<Wire>>], threads: usize) -> (Vec<GridPort>, Vec<Vec<AgentPort>>) {
    let mut incoming = vec![0; wires.len()];
    wires.iter().flatten().for_each(|wire| incoming[wire.to] += 1);
    let mut agents: Vec<Vec<AgentPort>> = wires.iter().map(|_| Vec::new()).collect();
    let connect_thread = |_| {
        let (sensors, mailboxes): (Vec<_>, Vec<_>) = wires.iter().map(|_| unbounded_channel()).unzip();
        let (actuator, controls) = unbounded_channel();
        for (agent, mailbox) in mailboxes.into_iter().enumerate() {
            let neighbours = wires[agent].iter().map(|wire| (sensors[wire.to].clone(), wire.port)).collect();
            agents[agent].push(AgentPort {
                mailbox,
                incoming_links: incoming[agent],
                neighbours,
                actuator: actuator.clone(),
            });
        }
        GridPort { sensors, controls, ticks: Arc::default() }
    };
    ((0..threads).map(connect_thread).collect(), agents)
}
