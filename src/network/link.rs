//! One directed link in one block of rollouts: a message goes in, and what is due comes out.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::counts::{Cause, Counts};
use super::faults::{FaultProcesses, Transmission};
use super::graph::Wire;
use super::tampering::Tamperer;
use crate::model::Tick;
use crate::numeric::LaneSet;
use crate::protocol::{Parcel, Plan, StateMessage, encode};

pub struct Link {
    wire: Arc<Wire>,
    /// Whether no fault can touch it, and the last message's bytes as encoded and as framed. Both spare a tick a
    /// visit to `wire`.
    is_faultless: bool,
    size: [u64; 2],
    tamperer: Tamperer,
    processes: FaultProcesses,
    /// By the tick of arrival.
    under_way: VecDeque<(Tick, Parcel)>,
    counts: Counts,
    second: Second,
}

/// What has been sent in the current second.
struct Second {
    every_lane: LaneSet,
    lanes: u64,
    ticks_left: Tick,
    /// Messages in all lanes at once, and in each lane beyond those.
    common: u64,
    extra: Vec<u64>,
    bytes_each: u64,
}

impl Link {
    pub fn new(wire: &Arc<Wire>, plan: &Plan, rollouts: Range<usize>) -> Self {
        let every_lane = LaneSet::first(rollouts.len());
        Self {
            is_faultless: wire.is_faultless(),
            size: [0; 2],
            tamperer: Tamperer::new(&wire.faults, plan, rollouts.clone()),
            processes: FaultProcesses::in_block(&wire.faults, plan, rollouts.clone()),
            under_way: VecDeque::new(),
            counts: Counts::default(),
            second: Second {
                every_lane,
                lanes: every_lane.count(),
                ticks_left: wire.ticks_per_second,
                common: 0,
                extra: Vec::new(),
                bytes_each: 0,
            },
            wire: wire.clone(),
        }
    }

    /// Takes this tick's messages, each `encoded` in so many bytes, and delivers those that arrive in this tick.
    #[inline(always)]
    pub fn carry(&mut self, parcel: &Parcel, encoded: u64, mut deliver: impl FnMut(Parcel)) {
        if self.size[0] != encoded {
            self.size = [encoded, self.wire.policy.framing.of_values(parcel.states.rows(), encoded)];
        }
        let bytes = self.size[1];
        if !self.is_faultless || parcel.lanes != self.second.every_lane {
            return self.carry_through_faults(parcel, bytes, &mut deliver);
        }
        let messages = self.second.lanes;
        self.counts.sent += messages;
        self.counts.bytes += messages * bytes;
        self.counts.delivered += messages;
        self.counts.delay.add(0, messages);
        self.note_rate(parcel.lanes, bytes);
        deliver(parcel.clone());
    }

    fn carry_through_faults(&mut self, parcel: &Parcel, bytes: u64, deliver: &mut dyn FnMut(Parcel)) {
        let (now, wire) = (parcel.stamp, &*self.wire);
        let precision = wire.policy.precision;
        let parcel = &Parcel { states: self.tamperer.falsify(parcel.states.clone(), now), ..*parcel };
        let encode =
            |lane| encode(&StateMessage { from: wire.from, stamp: now, states: &parcel.states, lane, precision });
        let deliveries = self
            .processes
            .decide(&Transmission { tick: now, lanes: parcel.lanes, bytes, encode: &encode }, &mut self.counts);
        let is_down = wire.receiver_down.iter().any(|window| window.contains(&now));
        let mut arrive = |parcel: Parcel| {
            let messages = parcel.lanes.count();
            if is_down {
                return self.counts.drops[Cause::Crash as usize] += messages;
            }
            self.counts.delivered += messages;
            self.counts.delay.add(now - parcel.stamp, messages);
            deliver(parcel);
        };
        while self.under_way.front().is_some_and(|(arrival, _)| *arrival <= now) {
            self.under_way.pop_front().into_iter().for_each(|(_, parcel)| arrive(parcel));
        }
        for &(delay, lanes) in &deliveries {
            let arrival = now.saturating_add(delay);
            let parcel = Parcel { lanes, ..parcel.clone() };
            match delay {
                0 => arrive(parcel),
                _ => self
                    .under_way
                    .insert(self.under_way.partition_point(|earlier| earlier.0 <= arrival), (arrival, parcel)),
            }
        }
        self.note_rate(parcel.lanes, bytes);
    }

    /// For the first rollout of `plan`: goes on under faults that differ only from `now` on.
    pub fn amend(&mut self, wire: Arc<Wire>, plan: &Plan, now: Tick) {
        let earlier = std::mem::replace(&mut self.processes, FaultProcesses::in_block(&wire.faults, plan, 0..1));
        self.processes.carry_on_from(earlier, now);
        let earlier = std::mem::replace(&mut self.tamperer, Tamperer::new(&wire.faults, plan, 0..1));
        self.tamperer.carry_on_from(earlier, now);
        (self.is_faultless, self.wire) = (self.is_faultless && wire.is_faultless(), wire);
    }

    pub fn wire(&self) -> &Wire {
        &self.wire
    }

    pub fn counts(&self) -> &Counts {
        &self.counts
    }

    #[inline(always)]
    fn note_rate(&mut self, lanes: LaneSet, bytes: u64) {
        let second = &mut self.second;
        if lanes == second.every_lane {
            second.common += 1;
        } else if !lanes.is_empty() {
            second.extra.resize(second.lanes as usize, 0);
            lanes.iter().for_each(|lane| second.extra[lane] += 1);
        }
        second.bytes_each = bytes;
        second.ticks_left -= 1;
        if second.ticks_left == 0 {
            self.end_second();
        }
    }

    fn end_second(&mut self) {
        let (second, peak) = (&mut self.second, &mut self.counts.peak);
        let most = std::mem::take(&mut second.common) + second.extra.drain(..).max().unwrap_or(0);
        *peak = [peak[0].max(most), peak[1].max(most * second.bytes_each)];
        second.ticks_left = self.wire.ticks_per_second;
    }

    pub fn finish(mut self) -> Counts {
        self.end_second();
        self.counts.in_flight = self.under_way.iter().map(|(_, parcel)| parcel.lanes.count()).sum();
        self.counts
    }
}
