//! Which node hosts each role, and when that node was last heard. Once a node has said hello as each of its roles, one
//! heartbeat speaks for them all.

use std::collections::HashMap;
use std::time::Instant;

use super::packet::Role;

pub struct Roster {
    /// The agents come first, and then the grid.
    pub peers: Vec<Peer>,
    positions: HashMap<Role, usize>,
    /// Each node is found by its incarnation. It has the time when it was last heard, and the progress that it then
    /// reported.
    nodes: HashMap<u64, (Instant, u64)>,
    began: Instant,
}

pub struct Peer {
    pub role: Role,
    /// The incarnations of the nodes that have hosted this role. The last is the one in use.
    incarnations: Vec<u64>,
    /// Why a node that claimed this role was turned away.
    pub refusal: Option<String>,
}

pub enum HelloOutcome {
    /// The role has a new node, which knows nothing of what went before.
    Newcomer,
    Replaced,
    Known {
        has_progressed: bool,
    },
}

impl Roster {
    pub fn new(roles: Vec<Role>) -> Self {
        let peer = |role: &Role| Peer { role: role.clone(), incarnations: Vec::new(), refusal: None };
        let peers = roles.iter().map(peer).collect();
        Self { peers, positions: roles.into_iter().zip(0..).collect(), nodes: HashMap::new(), began: Instant::now() }
    }

    pub fn position(&self, role: &Role) -> Option<usize> {
        self.positions.get(role).copied()
    }

    pub fn knows(&self, incarnation: u64) -> bool {
        self.nodes.contains_key(&incarnation)
    }

    pub fn note_hello(&mut self, position: usize, incarnation: u64, progress: u64) -> HelloOutcome {
        let incarnations = &mut self.peers[position].incarnations;
        let is_new = !incarnations.contains(&incarnation);
        incarnations.extend(is_new.then_some(incarnation));
        if incarnations.last() != Some(&incarnation) {
            return HelloOutcome::Replaced;
        }
        let before = self.nodes.insert(incarnation, (Instant::now(), progress));
        if is_new {
            HelloOutcome::Newcomer
        } else {
            HelloOutcome::Known { has_progressed: before.is_some_and(|before| before.1 != progress) }
        }
    }

    /// Each peer, with the time when its node was last heard. The time is `None` if the peer has had no node.
    pub fn heard(&self) -> impl Iterator<Item = (&Peer, Option<Instant>)> {
        self.peers.iter().map(|peer| (peer, peer.incarnations.last().and_then(|node| Some(self.nodes.get(node)?.0))))
    }

    /// The time from which a role that has had no node counts as silent.
    pub fn began(&self) -> Instant {
        self.began
    }
}
