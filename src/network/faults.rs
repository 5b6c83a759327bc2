//! What the faults on one link do to the messages of one tick.

use std::borrow::Cow;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use super::counts::{Counts, DropCause};
use super::graph::LinkFault;
use crate::model::{Effect, Tick, whole_ticks};
use crate::numeric::{Beside, InstructionSet, LaneSet, PACK, Streams, dispatch};
use crate::protocol::{Plan, verify};

/// The messages that survive, in groups of lanes with one delay. A duplicate is in two groups.
pub type Deliveries = SmallVec<[(Tick, LaneSet); 2]>;

/// The messages of one tick.
pub struct Transmission<'a> {
    pub tick: Tick,
    pub lanes: LaneSet,
    /// The size of one lane's message.
    pub bytes: u64,
    /// Gives a lane's message as it is on the wire.
    pub encode: &'a dyn Fn(usize) -> Vec<u8>,
}

/// What one fault keeps from one message to the next.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct FaultState {
    is_bad: Option<bool>,
    free_from: f64,
}

pub struct FaultProcesses {
    each: Vec<FaultProcess>,
    /// Cuts and fixed delays that never end do the same in every tick, so their outcome is worked out only once.
    fixed: Option<FixedOutcome>,
}

/// What becomes of a message in each of these `lanes`, and how many of those are cut.
struct FixedOutcome {
    lanes: LaneSet,
    deliveries: Deliveries,
    cut: u64,
}

struct FaultProcess {
    fault: LinkFault,
    /// The lanes that the fault strikes.
    lanes: LaneSet,
    random: LaneStreams,
    /// The lanes in a Markov chain's bad state, once it has started.
    bad: Option<LaneSet>,
    /// Under a rate limit, each lane's line is free from this tick on.
    free_from: Vec<f64>,
}

/// A stream for each lane. Each draw advances them all, so that a lane's draws do not depend on
/// the other lanes, nor on whether it had something to send.
struct LaneStreams(InstructionSet, Vec<Streams>);

impl LaneStreams {
    fn chance(&mut self, probability: f64) -> LaneSet {
        dispatch!(self.0, simd => {
            let mut bits = [0; 16];
            for (bits, stream) in bits.iter_mut().beside(&mut self.1) {
                *bits = stream.chance(simd, probability);
            }
            LaneSet::of_chunks(bits)
        })
    }

    fn uniform(&mut self) -> SmallVec<[f64; 128]> {
        dispatch!(self.0, simd => {
            let mut values = SmallVec::new();
            for stream in &mut self.1 {
                values.extend_from_slice(&stream.uniform(simd).pack().0);
            }
            values
        })
    }
}

impl FaultProcesses {
    /// `stream` numbers each lane's random streams.
    pub fn new(faults: &[LinkFault], lanes: usize, stream: impl Fn(usize) -> u64) -> Self {
        let process = |fault: &LinkFault| {
            let streams =
                (0..lanes).step_by(PACK).map(|first| Streams::new(|lane| fault.key.with(stream(first + lane))));
            let queues = if matches!(fault.effect, Effect::RateLimit { .. }) { lanes } else { 0 };
            FaultProcess {
                fault: fault.clone(),
                lanes: LaneSet::first(lanes),
                random: LaneStreams(InstructionSet::new(), streams.collect()),
                bad: None,
                free_from: vec![0.0; queues],
            }
        };
        Self { each: faults.iter().map(process).collect(), fixed: None }
    }

    /// The processes of those `faults` that strike any of these `rollouts`.
    pub fn in_block(faults: &[LinkFault], plan: &Plan, rollouts: Range<usize>) -> Self {
        let mut processes = Self::new(faults, rollouts.len(), |lane| plan.stream(rollouts.start + lane));
        processes.each.iter_mut().for_each(|process| process.lanes = process.fault.lanes(plan, rollouts.clone()));
        processes.each.retain(|process| !process.lanes.is_empty());
        processes.fixed = processes.fixed_outcome(LaneSet::first(rollouts.len()));
        processes
    }

    fn fixed_outcome(&mut self, lanes: LaneSet) -> Option<FixedOutcome> {
        let is_fixed = |FaultProcess { fault, .. }: &FaultProcess| {
            fault.window == (0..Tick::MAX) && matches!(fault.effect, Effect::Cut | Effect::Delay { jitter: 0.0, .. })
        };
        self.each.iter().all(is_fixed).then(|| {
            let any_tick = Transmission { tick: 0, lanes, bytes: 0, encode: &|_| Vec::new() };
            let mut counts = Counts::default();
            FixedOutcome { lanes, deliveries: self.apply_each(&any_tick, &mut counts), cut: counts.dropped() }
        })
    }

    /// The state of each fault in the first lane.
    pub fn memories(&self) -> impl Iterator<Item = FaultState> {
        self.each.iter().map(|process| FaultState {
            is_bad: process.bad.map(|bad| !(bad & LaneSet::first(1)).is_empty()),
            free_from: process.free_from.first().copied().unwrap_or(0.0),
        })
    }

    /// Goes on from these states. The processes must have a single lane.
    pub fn restore(&mut self, memories: &[FaultState]) {
        for (process, memory) in self.each.iter_mut().zip(memories) {
            process.bad = memory.is_bad.map(|is_bad| LaneSet::first(is_bad.into()));
            process.free_from.fill(memory.free_from);
        }
    }

    /// Takes over the random state of the faults that began before `now`. Each such fault must have the same position
    /// in both lists.
    pub fn carry_on_from(&mut self, earlier: Self, now: Tick) {
        for (process, earlier) in
            self.each.iter_mut().zip(earlier.each).filter(|(_, earlier)| earlier.fault.window.start < now)
        {
            *process = FaultProcess { fault: process.fault.clone(), ..earlier };
        }
    }

    /// Counts the messages as sent, and returns those that survive.
    #[inline]
    pub fn decide(&mut self, transmission: &Transmission, counts: &mut Counts) -> Cow<'_, Deliveries> {
        let sent = transmission.lanes.count();
        counts.sent += sent;
        counts.bytes += sent * transmission.bytes;
        if self.fixed.as_ref().is_none_or(|fixed| fixed.lanes != transmission.lanes) {
            return Cow::Owned(self.apply_each(transmission, counts));
        }
        self.fixed.as_ref().map_or(Cow::default(), |fixed| {
            counts.drops[DropCause::Cut as usize] += fixed.cut;
            Cow::Borrowed(&fixed.deliveries)
        })
    }

    /// Applies the faults in the order in which they were given.
    fn apply_each(&mut self, transmission: &Transmission, counts: &mut Counts) -> Deliveries {
        let mut deliveries: Deliveries = smallvec![(0, transmission.lanes)];
        for process in self.each.iter_mut().filter(|process| process.fault.window.contains(&transmission.tick)) {
            let mut spared = Deliveries::new();
            if process.fault.turn.is_some() {
                spared.extend(deliveries.iter().map(|&(delay, lanes)| (delay, lanes - process.lanes)));
                deliveries.iter_mut().for_each(|(_, lanes)| *lanes = *lanes & process.lanes);
                deliveries.retain(|(_, lanes)| !lanes.is_empty());
            }
            if let Some((cause, lost)) = process.apply(transmission, &mut deliveries, counts) {
                for (_, lanes) in &mut deliveries {
                    counts.drops[cause as usize] += (*lanes & lost).count();
                    *lanes -= lost;
                }
            }
            deliveries.extend(spared);
        }
        deliveries.retain(|(_, lanes)| !lanes.is_empty());
        deliveries
    }
}

impl FaultProcess {
    /// Delays or copies messages, and returns the lanes in which they are dropped.
    fn apply(
        &mut self,
        transmission: &Transmission,
        deliveries: &mut Deliveries,
        counts: &mut Counts,
    ) -> Option<(DropCause, LaneSet)> {
        let alive = deliveries.iter().fold(LaneSet::NONE, |alive, delivery| alive | delivery.1);
        match self.fault.effect {
            Effect::Cut => return Some((DropCause::Cut, alive)),
            Effect::Crash | Effect::Tamper(_) | Effect::Trip => {}
            Effect::Jam { period, jammed } => {
                // A period of 0.3 s is a hair off three ticks of 0.1 s.
                let phase = (f64::from(transmission.tick - self.fault.window.start) + 1e-6) % period;
                return (phase < jammed).then_some((DropCause::Jam, alive));
            }
            Effect::Loss { probability } => return Some((DropCause::Loss, self.random.chance(probability))),
            Effect::Markov { to_bad, to_good, loss, outage } => {
                let bad = match self.bad {
                    Some(bad) => (bad - self.random.chance(to_good)) | (self.random.chance(to_bad) - bad),
                    None => self.random.chance(to_bad / (to_bad + to_good)),
                };
                self.bad = Some(bad);
                let lost = if loss == [0.0, 1.0] {
                    bad
                } else {
                    (self.random.chance(loss[0]) - bad) | (self.random.chance(loss[1]) & bad)
                };
                return Some((if outage { DropCause::Outage } else { DropCause::Burst }, lost));
            }
            Effect::Delay { least, jitter: 0.0 } => postpone_all(deliveries, whole_ticks(least)),
            Effect::Delay { least, jitter } => {
                let draws = self.random.uniform();
                postpone_each(deliveries, |lane| whole_ticks(least + jitter * draws[lane]));
            }
            Effect::Duplicate { probability } => {
                let copied = self.random.chance(probability) & alive;
                let mut copies: Deliveries =
                    deliveries.iter().map(|&(delay, lanes)| (delay.saturating_add(1), lanes & copied)).collect();
                // A message gets only one further copy, however many it already has.
                copies
                    .iter_mut()
                    .fold(LaneSet::NONE, |taken, (_, lanes)| taken | std::mem::replace(lanes, *lanes - taken));
                counts.duplicates += copied.count();
                deliveries.extend(copies);
            }
            Effect::Corrupt { probability } => {
                let hit = self.random.chance(probability) & alive;
                let places = self.random.uniform();
                let is_caught = |&lane: &usize| {
                    let mut bytes = (transmission.encode)(lane);
                    let bit = (places[lane] * 8.0 * bytes.len() as f64) as usize;
                    bytes[bit / 8] ^= 1 << (bit % 8);
                    verify(&bytes).is_none()
                };
                return Some((DropCause::Corrupt, hit.iter().filter(is_caught).collect()));
            }
            Effect::RateLimit { per_message, per_byte, queue } => {
                let now = f64::from(transmission.tick);
                let service = per_message + per_byte * transmission.bytes as f64;
                let wait = |free_from: &[f64], lane: usize| (free_from[lane] - now - 1e-9).max(0.0);
                let full: LaneSet =
                    alive.iter().filter(|&lane| wait(&self.free_from, lane) > queue * service).collect();
                postpone_each(deliveries, |lane| wait(&self.free_from, lane).ceil() as Tick);
                (alive - full).iter().for_each(|lane| self.free_from[lane] = self.free_from[lane].max(now) + service);
                return Some((DropCause::Overflow, full));
            }
            Effect::Trace(ref trace) => match trace.at(transmission.tick) {
                Some((_, None)) => return Some((DropCause::Trace, alive)),
                Some(&(_, Some(delay))) => postpone_all(deliveries, delay),
                None => {}
            },
        }
        None
    }
}

fn postpone_all(deliveries: &mut Deliveries, ticks: Tick) {
    deliveries.iter_mut().for_each(|(delay, _)| *delay = delay.saturating_add(ticks));
}

fn postpone_each(deliveries: &mut Deliveries, ticks: impl Fn(usize) -> Tick) {
    for (earlier, lanes) in std::mem::take(deliveries) {
        let first = deliveries.len();
        for lane in lanes.iter() {
            let delay = earlier.saturating_add(ticks(lane));
            match deliveries[first..].iter_mut().find(|delivery| delivery.0 == delay) {
                Some((_, group)) => *group |= LaneSet::single(lane),
                None => deliveries.push((delay, LaneSet::single(lane))),
            }
        }
    }
}
