//! The links between the coordinator and the agents. A round waits for a late message, and a lost
//! one is sent again a few times.

use serde::{Deserialize, Serialize};

use super::graph::{Strike, striking};
use super::hazards::{Hazards, Offer};
use super::{Counts, Kind, Route};
use crate::lanes::LaneSet;
use crate::protocol::{encode, encoded_len};
use crate::scenario::{Fault, Tick};

/// All that changes from round to round.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    /// For each agent, its orders and its reports.
    counts: Vec<[Counts; 2]>,
    rounds: u64,
    /// The lengths of all rounds so far. Faults on these links go by this clock.
    clock: Tick,
}

impl Tally {
    pub fn new(agents: usize) -> Self {
        Self { counts: vec![Default::default(); agents], ..Self::default() }
    }
}

pub struct Coordination {
    /// Shaped like the counts.
    faults: Vec<[Vec<Strike>; 2]>,
    header: u64,
    pub tally: Tally,
}

impl Coordination {
    pub fn new(tally: Tally, faults: &[Fault], header: u64, seed: u64) -> Self {
        let both_ways = |agent| [[None, Some(agent)], [Some(agent), None]].map(|link| striking(faults, link, seed));
        Self { faults: (0..tally.counts.len()).map(both_ways).collect(), header, tally }
    }

    /// Sends an order or a report up to `attempts` times, a tick apart, and says whether it arrived.
    /// With no limit it goes round the faults.
    pub fn deliver(&mut self, agent: usize, kind: Kind, message: &impl Serialize, attempts: Option<Tick>) -> bool {
        let (way, bytes) = (usize::from(kind == Kind::Report), encoded_len(message) + self.header);
        let Tally { counts, rounds, clock } = &mut self.tally;
        let faults = if attempts.is_some() { &self.faults[agent][way][..] } else { &[] };
        let (mut hazards, counts) = (Hazards::new(faults, 1, |_| *rounds), &mut counts[agent][way]);
        (0..attempts.unwrap_or(1)).any(|attempt| {
            let offer = Offer {
                tick: clock.saturating_add(attempt).min(Tick::MAX - 1),
                lanes: LaneSet::first(1),
                bytes,
                encode: &|_| encode(message),
            };
            let fates = hazards.decide(&offer, counts);
            counts.retries += u64::from(attempt > 0);
            counts.delivered += fates.len() as u64;
            fates.iter().for_each(|&(delay, _)| counts.delay.add(delay, 1));
            !fates.is_empty()
        })
    }

    pub fn end_round(&mut self, ticks: Tick) {
        self.tally.rounds += 1;
        self.tally.clock = self.tally.clock.saturating_add(ticks);
    }

    pub fn routes(&self) -> impl Iterator<Item = Route> + '_ {
        let used = self.tally.counts.iter().enumerate().filter(|(_, [orders, _])| orders.sent > 0);
        used.flat_map(|(agent, [orders, reports])| {
            [
                Route { from: None, to: Some(agent), kind: Kind::Order, counts: orders.clone() },
                Route { from: Some(agent), to: None, kind: Kind::Report, counts: reports.clone() },
            ]
        })
    }
}
