//! The links between the coordinator and the agents. A round waits for a late message, and a lost
//! one is sent again a few times.

use serde::{Deserialize, Serialize};

use super::counts::{Counts, MessageKind, Route};
use super::faults::{FaultProcesses, Transmission};
use super::graph::{LinkFault, faults_on};
use crate::model::{Fault, Tick};
use crate::numeric::LaneSet;
use crate::protocol::{encode, encoded_len};

/// All that changes from round to round.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CoordinationState {
    /// For each agent, its orders and its reports.
    pub counts: Vec<[Counts; 2]>,
    pub rounds: u64,
    /// The lengths of all rounds so far. Faults on these links go by this clock.
    pub clock: Tick,
}

impl CoordinationState {
    pub fn new(agents: usize) -> Self {
        Self { counts: vec![Default::default(); agents], ..Self::default() }
    }

    pub fn routes(&self) -> impl Iterator<Item = Route> + '_ {
        let used = self.counts.iter().enumerate().filter(|(_, [orders, _])| orders.sent > 0);
        used.flat_map(|(agent, [orders, reports])| {
            [
                Route { from: None, to: Some(agent), kind: MessageKind::Order, counts: orders.clone() },
                Route { from: Some(agent), to: None, kind: MessageKind::Report, counts: reports.clone() },
            ]
        })
    }
}

pub struct Coordination {
    /// Shaped like the counts.
    faults: Vec<[Vec<LinkFault>; 2]>,
    header: u64,
    pub state: CoordinationState,
}

impl Coordination {
    pub fn new(state: CoordinationState, faults: &[Fault], header: u64, seed: u64) -> Self {
        let both_ways = |agent| [[None, Some(agent)], [Some(agent), None]].map(|link| faults_on(faults, link, seed));
        Self { faults: (0..state.counts.len()).map(both_ways).collect(), header, state }
    }

    /// Sends an order or a report up to `attempts` times, a tick apart, and says whether it arrived.
    /// With no limit it goes round the faults.
    pub fn deliver(
        &mut self,
        agent: usize,
        kind: MessageKind,
        message: &impl Serialize,
        attempts: Option<Tick>,
    ) -> bool {
        let way = usize::from(kind == MessageKind::Report);
        let bytes = encoded_len(message) + self.header;
        let CoordinationState { counts, rounds, clock } = &mut self.state;
        let faults = if attempts.is_some() { &self.faults[agent][way][..] } else { &[] };
        let mut processes = FaultProcesses::new(faults, 1, |_| *rounds);
        let counts = &mut counts[agent][way];
        (0..attempts.unwrap_or(1)).any(|attempt| {
            let transmission = Transmission {
                tick: clock.saturating_add(attempt).min(Tick::MAX - 1),
                lanes: LaneSet::first(1),
                bytes,
                encode: &|_| encode(message),
            };
            let deliveries = processes.decide(&transmission, counts);
            counts.retries += u64::from(attempt > 0);
            counts.delivered += deliveries.len() as u64;
            deliveries.iter().for_each(|&(delay, _)| counts.delay.add(delay, 1));
            !deliveries.is_empty()
        })
    }

    pub fn end_round(&mut self, ticks: Tick) {
        self.state.rounds += 1;
        self.state.clock = self.state.clock.saturating_add(ticks);
    }
}
