//! The links between the coordinator and the agents. A round waits for a late message, and a lost
//! one is sent again a few times.

use std::ops::Range;

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::counts::{Counts, DropCause, MessageKind, Route};
use super::faults::{FaultProcesses, FaultState, Transmission};
use super::graph::{LinkFault, down_times, faults_on};
use crate::model::{Effect, Fault, Framing, Tick};
use crate::numeric::{Key, LaneSet};
use crate::protocol::{encode, encoded_len};

/// All that changes from round to round.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CoordinationState {
    /// Each agent has the counts of its orders and of its reports.
    pub counts: Vec<[Counts; 2]>,
    pub rounds: u64,
    /// The sum of the lengths of all rounds so far, and of the waits between them. Faults on these links go by this
    /// clock.
    pub clock: Tick,
    /// Each agent has, for its orders and for its reports, the state of each fault that has acted on them.
    pub memories: Vec<[Vec<FaultState>; 2]>,
}

impl CoordinationState {
    pub fn new(agents: usize) -> Self {
        Self { counts: vec![Default::default(); agents], memories: vec![Default::default(); agents], ..Self::default() }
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

/// The outages on one link, each with the window of its fault.
type Outages = Vec<(Range<Tick>, Outage)>;

pub struct Coordination {
    /// Each agent has the faults on its orders, and those on its reports.
    faults: Vec<[Vec<LinkFault>; 2]>,
    outages: Vec<[Outages; 2]>,
    /// The ticks of each rollout in which each agent is crashed.
    down: Vec<Vec<Range<Tick>>>,
    framing: Framing,
    /// The longest that a message has been under way since the clock last moved.
    waited: Tick,
    pub state: CoordinationState,
}

impl Coordination {
    pub fn new(state: CoordinationState, faults: &[Fault], framing: Framing, seed: u64) -> Self {
        let agents = 0..state.counts.len();
        let both_ways = |agent| [[None, Some(agent)], [Some(agent), None]].map(|link| faults_on(faults, link, seed));
        let mut on_links: Vec<_> = agents.clone().map(both_ways).collect();
        let outages = on_links.iter_mut().map(|ways| ways.each_mut().map(take_outages)).collect();
        let down = agents.map(|agent| down_times(faults, agent)).collect();
        Self { faults: on_links, outages, down, framing, waited: 0, state }
    }

    /// Whether the agent is crashed in this tick of a rollout.
    pub fn is_down(&self, agent: usize, tick: Tick) -> bool {
        self.down[agent].iter().any(|window| window.contains(&tick))
    }

    /// Sends an order or a report up to `attempts` times, a tick apart, and says whether it arrived. If `attempts` is
    /// `None`, no fault touches the message.
    pub fn deliver(
        &mut self,
        agent: usize,
        kind: MessageKind,
        message: &impl Serialize,
        attempts: Option<Tick>,
    ) -> bool {
        let way = usize::from(kind == MessageKind::Report);
        let bytes = self.framing.of_payload(encoded_len(message));
        let is_deaf = attempts.is_some() && kind == MessageKind::Order && self.is_down(agent, 0);
        let CoordinationState { counts, rounds, clock, memories } = &mut self.state;
        let faults = if attempts.is_some() { &self.faults[agent][way][..] } else { &[] };
        let mut processes = FaultProcesses::new(faults, 1, |_| *rounds);
        processes.restore(&memories[agent][way]);
        let counts = &mut counts[agent][way];
        let outages = &mut self.outages[agent][way];
        let arrived = (0..attempts.unwrap_or(1)).any(|attempt| {
            let tick = clock.saturating_add(attempt).min(Tick::MAX - 1);
            let transmission = Transmission { tick, lanes: LaneSet::first(1), bytes, encode: &|_| encode(message) };
            let mut deliveries = processes.decide(&transmission, counts).into_owned();
            let is_out = attempts.is_some()
                && outages.iter_mut().any(|(window, outage)| window.contains(&tick) && outage.is_down_at(tick));
            if is_out || is_deaf {
                counts.drops[if is_out { DropCause::Outage } else { DropCause::Crash } as usize] +=
                    deliveries.drain(..).count() as u64;
            }
            counts.retries += u64::from(attempt > 0);
            counts.delivered += deliveries.len() as u64;
            deliveries.iter().for_each(|&(delay, _)| counts.delay.add(delay, 1));
            let delay = deliveries.iter().map(|delivery| delivery.0).min();
            self.waited = self.waited.max(attempt.saturating_add(delay.unwrap_or(0)));
            delay.is_some()
        });
        if attempts.is_some() {
            memories[agent][way] = processes.memories().collect();
        }
        arrived
    }

    /// Sends a message once and does not wait for it. Returns the ticks after which it arrives, if it does.
    pub fn send_once(&mut self, agent: usize, kind: MessageKind, message: &impl Serialize) -> Option<Tick> {
        let arrives = self.deliver(agent, kind, message, Some(1));
        Some(std::mem::take(&mut self.waited)).filter(|_| arrives)
    }

    /// Ends a tick of an unbroken run, in which each tick is a round.
    pub fn next_tick(&mut self) {
        self.wait(1);
        self.end_round();
    }

    /// Waits for the last of the messages sent, and then for `ticks` more.
    pub fn wait(&mut self, ticks: Tick) {
        self.state.clock = self.state.clock.saturating_add(std::mem::take(&mut self.waited)).saturating_add(ticks);
    }

    pub fn end_round(&mut self) {
        self.wait(0);
        self.state.rounds += 1;
    }
}

/// A burst goes from message to message, but an outage goes on between them.
fn take_outages(faults: &mut Vec<LinkFault>) -> Outages {
    let mut outages = Vec::new();
    faults.retain(|fault| {
        let Effect::Markov { to_bad, to_good, outage: true, .. } = fault.effect else { return true };
        outages.push((fault.window.clone(), Outage::new(fault.key, to_bad, to_good)));
        false
    });
    outages
}

/// An outage as a matter of time alone, for a link that carries a message only now and then. Each spell up or down is
/// drawn from the fault's key and the spell's number, so the two directions agree whenever they ask.
struct Outage {
    key: Key,
    /// The probability in each tick that a spell up ends, and that a spell down ends.
    ending: [f64; 2],
    spell: u64,
    is_down: bool,
    /// The first tick of this spell, and of the next.
    span: [f64; 2],
}

impl Outage {
    fn new(key: Key, to_bad: f64, to_good: f64) -> Self {
        let is_down = key.generator().random::<f64>() * (to_bad + to_good) < to_bad;
        let mut outage = Self { key, ending: [to_bad, to_good], spell: 0, is_down, span: [0.0; 2] };
        outage.span[1] = outage.length();
        outage
    }

    /// A spell's length is geometric, as in a Markov chain that is stepped in each tick.
    fn length(&self) -> f64 {
        let draw: f64 = self.key.with(self.spell).generator().random();
        1.0 + ((1.0 - draw).ln() / (-self.ending[usize::from(self.is_down)]).ln_1p()).floor()
    }

    fn is_down_at(&mut self, tick: Tick) -> bool {
        while f64::from(tick) < self.span[0] {
            (self.spell, self.is_down) = (self.spell - 1, !self.is_down);
            self.span = [self.span[0] - self.length(), self.span[0]];
        }
        while f64::from(tick) >= self.span[1] {
            (self.spell, self.is_down) = (self.spell + 1, !self.is_down);
            self.span = [self.span[1], self.span[1] + self.length()];
        }
        self.is_down
    }
}
