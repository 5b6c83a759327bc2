//! One directed link in one block of rollouts: a message goes in, and what is due comes out.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::{Counts, Wire};
use crate::lanes::{LaneSet, Level, PACK, Streams, dispatch};
use crate::protocol::{Parcel, Parcels, Plan};
use crate::scenario::{Effect, Fault, Tick};

pub struct Link {
    level: Level,
    faults: Vec<(Arc<Fault>, Vec<Streams>)>,
    /// What arrives in this tick, the next, and so on.
    calendar: VecDeque<Parcels>,
    counts: Counts,
}

impl Link {
    pub fn new(wire: &Wire, plan: &Plan, rollouts: Range<usize>) -> Self {
        let faults = wire.faults.iter().map(|(fault, key)| {
            let streams = |first: usize| Streams::new(|lane| key.with(plan.stream(first + lane)));
            (fault.clone(), rollouts.clone().step_by(PACK).map(streams).collect())
        });
        Self { level: Level::new(), faults: faults.collect(), calendar: VecDeque::new(), counts: Counts::default() }
    }

    /// Takes this tick's messages, of `bytes` each, and returns those that arrive in this tick.
    pub fn carry(&mut self, mut parcel: Parcel, bytes: u64) -> Parcels {
        let sent = parcel.lanes.count();
        self.counts.sent += sent;
        self.counts.bytes += sent * bytes;
        let mut delay: Tick = 0;
        for (fault, streams) in self.faults.iter_mut().filter(|(fault, _)| fault.window.contains(&parcel.stamp)) {
            let lost = match fault.effect {
                Effect::Cut => parcel.lanes,
                Effect::Loss { probability } => parcel.lanes & chance(self.level, streams, probability),
                Effect::Delay { ticks } => {
                    delay = delay.saturating_add(ticks);
                    LaneSet::NONE
                }
            };
            self.counts.dropped += lost.count();
            parcel.lanes -= lost;
        }
        if !parcel.lanes.is_empty() {
            if self.calendar.len() <= delay as usize {
                self.calendar.resize_with(delay as usize + 1, Parcels::new);
            }
            self.calendar[delay as usize].push(parcel);
        }
        let due = self.calendar.pop_front().unwrap_or_default();
        self.counts.delivered += messages_in(&due);
        due
    }

    pub fn finish(mut self) -> Counts {
        self.counts.in_flight = self.calendar.iter().map(messages_in).sum();
        self.counts
    }
}

fn messages_in(parcels: &Parcels) -> u64 {
    parcels.iter().map(|parcel| parcel.lanes.count()).sum()
}

fn chance(level: Level, streams: &mut [Streams], probability: f64) -> LaneSet {
    dispatch!(level, simd => {
        let mut lanes = LaneSet::NONE;
        for (chunk, stream) in streams.iter_mut().enumerate() {
            lanes |= LaneSet::of_chunk(chunk, stream.chance(simd, probability));
        }
        lanes
    })
}
