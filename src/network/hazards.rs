//! What the faults on one link do to the messages of one tick.

use smallvec::{SmallVec, smallvec};

use super::counts::{Cause, Counts};
use super::graph::Strike;
use crate::lanes::{LaneSet, Level, PACK, Streams, dispatch};
use crate::protocol::verify;
use crate::scenario::{Effect, Tick, whole_ticks};

/// The messages that survive, in groups of lanes with one delay. A duplicate is in two groups.
pub type Fates = SmallVec<[(Tick, LaneSet); 2]>;

/// The messages of one tick.
pub struct Offer<'a> {
    pub tick: Tick,
    pub lanes: LaneSet,
    /// The size of each.
    pub bytes: u64,
    /// Gives a lane's message as it is on the wire.
    pub encode: &'a dyn Fn(usize) -> Vec<u8>,
}

pub struct Hazards(Vec<Hazard>);

struct Hazard {
    fault: Strike,
    dice: Dice,
    /// The lanes in a Markov chain's bad state, once it has started.
    bad: Option<LaneSet>,
    /// For a rate limit, the tick from which each lane's line is free.
    free_from: Vec<f64>,
}

/// A stream for each lane. Each throw advances them all, so that a lane's luck does not depend on
/// the other lanes, nor on whether it had something to send.
struct Dice(Level, Vec<Streams>);

impl Dice {
    fn chance(&mut self, probability: f64) -> LaneSet {
        dispatch!(self.0, simd => {
            let mut bits = [0; 16];
            for (bits, stream) in bits.iter_mut().zip(&mut self.1) {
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

impl Hazards {
    /// `stream` numbers each lane's random streams.
    pub fn new(faults: &[Strike], lanes: usize, stream: impl Fn(usize) -> u64) -> Self {
        let hazard = |fault: &Strike| {
            let streams =
                (0..lanes).step_by(PACK).map(|first| Streams::new(|lane| fault.key.with(stream(first + lane))));
            let queues = if matches!(fault.effect, Effect::RateLimit { .. }) { lanes } else { 0 };
            Hazard {
                fault: fault.clone(),
                dice: Dice(Level::new(), streams.collect()),
                bad: None,
                free_from: vec![0.0; queues],
            }
        };
        Self(faults.iter().map(hazard).collect())
    }

    /// Takes over the luck so far of the faults that began before `now`. They keep their places.
    pub fn carry_on_from(&mut self, earlier: Self, now: Tick) {
        for (hazard, earlier) in
            self.0.iter_mut().zip(earlier.0).filter(|(_, earlier)| earlier.fault.window.start < now)
        {
            *hazard = Hazard { fault: hazard.fault.clone(), ..earlier };
        }
    }

    /// Counts the offer as sent, and applies the faults in the order in which they were given.
    #[inline]
    pub fn decide(&mut self, offer: &Offer, counts: &mut Counts) -> Fates {
        counts.sent += offer.lanes.count();
        counts.bytes += offer.lanes.count() * offer.bytes;
        let mut fates: Fates = smallvec![(0, offer.lanes)];
        for hazard in self.0.iter_mut().filter(|hazard| hazard.fault.window.contains(&offer.tick)) {
            if let Some((cause, lost)) = hazard.strike(offer, &mut fates, counts) {
                for (_, lanes) in &mut fates {
                    counts.drops[cause as usize] += (*lanes & lost).count();
                    *lanes -= lost;
                }
            }
        }
        fates.retain(|(_, lanes)| !lanes.is_empty());
        fates
    }
}

impl Hazard {
    /// Delays or copies messages, and returns the lanes in which they are dropped.
    fn strike(&mut self, offer: &Offer, fates: &mut Fates, counts: &mut Counts) -> Option<(Cause, LaneSet)> {
        let alive = fates.iter().fold(LaneSet::NONE, |alive, fate| alive | fate.1);
        match self.fault.effect {
            Effect::Cut => return Some((Cause::Cut, alive)),
            Effect::Crash => {}
            Effect::Loss { probability } => return Some((Cause::Loss, self.dice.chance(probability))),
            Effect::Markov { to_bad, to_good, loss, outage } => {
                let bad = match self.bad {
                    Some(bad) => (bad - self.dice.chance(to_good)) | (self.dice.chance(to_bad) - bad),
                    None => self.dice.chance(to_bad / (to_bad + to_good)),
                };
                self.bad = Some(bad);
                let lost = if loss == [0.0, 1.0] {
                    bad
                } else {
                    (self.dice.chance(loss[0]) - bad) | (self.dice.chance(loss[1]) & bad)
                };
                return Some((if outage { Cause::Outage } else { Cause::Burst }, lost));
            }
            Effect::Delay { least, jitter: 0.0 } => postpone_all(fates, whole_ticks(least)),
            Effect::Delay { least, jitter } => {
                let draws = self.dice.uniform();
                postpone_each(fates, |lane| whole_ticks(least + jitter * draws[lane]));
            }
            Effect::Duplicate { probability } => {
                let copied = self.dice.chance(probability) & alive;
                let mut copies: Fates =
                    fates.iter().map(|&(delay, lanes)| (delay.saturating_add(1), lanes & copied)).collect();
                // One copy of each message, however many there already are.
                copies
                    .iter_mut()
                    .fold(LaneSet::NONE, |taken, (_, lanes)| taken | std::mem::replace(lanes, *lanes - taken));
                counts.duplicates += copied.count();
                fates.extend(copies);
            }
            Effect::Corrupt { probability } => {
                let (hit, places) = (self.dice.chance(probability) & alive, self.dice.uniform());
                let is_caught = |&lane: &usize| {
                    let mut bytes = (offer.encode)(lane);
                    let bit = (places[lane] * 8.0 * bytes.len() as f64) as usize;
                    bytes[bit / 8] ^= 1 << (bit % 8);
                    verify(&bytes).is_none()
                };
                return Some((Cause::Corrupt, hit.iter().filter(is_caught).collect()));
            }
            Effect::RateLimit { per_message, per_byte, queue } => {
                let (now, service) = (f64::from(offer.tick), per_message + per_byte * offer.bytes as f64);
                let wait = |free_from: &[f64], lane: usize| (free_from[lane] - now - 1e-9).max(0.0);
                let full: LaneSet =
                    alive.iter().filter(|&lane| wait(&self.free_from, lane) > queue * service).collect();
                postpone_each(fates, |lane| wait(&self.free_from, lane).ceil() as Tick);
                (alive - full).iter().for_each(|lane| self.free_from[lane] = self.free_from[lane].max(now) + service);
                return Some((Cause::Overflow, full));
            }
            Effect::Trace(ref events) => match events[..events.partition_point(|event| event.0 <= offer.tick)].last() {
                Some((_, None)) => return Some((Cause::Trace, alive)),
                Some(&(_, Some(delay))) => postpone_all(fates, delay),
                None => {}
            },
        }
        None
    }
}

fn postpone_all(fates: &mut Fates, ticks: Tick) {
    fates.iter_mut().for_each(|(delay, _)| *delay = delay.saturating_add(ticks));
}

fn postpone_each(fates: &mut Fates, ticks: impl Fn(usize) -> Tick) {
    for (earlier, lanes) in std::mem::take(fates) {
        let first = fates.len();
        for lane in lanes.iter() {
            let delay = earlier.saturating_add(ticks(lane));
            match fates[first..].iter_mut().find(|fate| fate.0 == delay) {
                Some((_, group)) => *group |= LaneSet::single(lane),
                None => fates.push((delay, LaneSet::single(lane))),
            }
        }
    }
}
