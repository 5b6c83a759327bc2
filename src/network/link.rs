//! One directed link in one block of rollouts: a message goes in, and what is due comes out.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::counts::{Counts, DropCause};
use super::faults::{FaultProcesses, Transmission};
use super::graph::LinkSpec;
use super::inbox::Inbox;
use super::tampering::Tamperer;
use super::transmitter::Transmitter;
use super::under_way::UnderWay;
use crate::model::Tick;
use crate::numeric::{Histogram, LaneSet, Lanes};
use crate::protocol::{PackedMessages, Plan, StateMessage, encode};

pub struct Link {
    spec: Arc<LinkSpec>,
    /// Whether no fault can touch the link, and the last message's size as encoded and as framed. Both are kept here so
    /// that a tick need not read `spec`.
    is_faultless: bool,
    size: [u64; 2],
    tamperer: Tamperer,
    processes: FaultProcesses,
    under_way: UnderWay,
    counts: Counts,
    window: RateWindow,
}

/// What has been sent in the current second.
struct RateWindow {
    every_lane: LaneSet,
    lanes: u64,
    ticks_left: Tick,
    /// `common` counts the messages that went out in all lanes at once, and `extra` each lane's further ones.
    common: u64,
    extra: Vec<u64>,
    bytes_each: u64,
}

impl Link {
    pub fn new(spec: &Arc<LinkSpec>, plan: &Plan, rollouts: Range<usize>) -> Self {
        let every_lane = LaneSet::first(rollouts.len());
        Self {
            is_faultless: spec.is_faultless(),
            size: [0; 2],
            tamperer: Tamperer::new(&spec.faults, plan, rollouts.clone()),
            processes: FaultProcesses::in_block(&spec.faults, plan, rollouts.clone()),
            under_way: UnderWay::default(),
            counts: Counts::default(),
            window: RateWindow {
                every_lane,
                lanes: every_lane.count(),
                ticks_left: spec.ticks_per_second,
                common: 0,
                extra: Vec::new(),
                bytes_each: 0,
            },
            spec: spec.clone(),
        }
    }

    /// Takes this tick's messages, each `encoded` in so many bytes, and delivers those that arrive in this tick.
    #[inline(always)]
    pub fn carry(&mut self, packed: &PackedMessages, encoded: u64, mut deliver: impl FnMut(PackedMessages)) {
        if self.size[0] != encoded {
            self.size = [encoded, self.spec.policy.framing.of_values(packed.states.rows(), encoded)];
        }
        let bytes = self.size[1];
        if !self.is_faultless || packed.lanes != self.window.every_lane {
            return self.carry_through_faults(packed, bytes, &mut deliver);
        }
        let messages = self.window.lanes;
        self.counts.sent += messages;
        self.counts.bytes += messages * bytes;
        self.counts.delivered += messages;
        self.counts.delay.add(0, messages);
        self.note_rate(packed.lanes, bytes);
        deliver(packed.clone());
    }

    fn carry_through_faults(&mut self, packed: &PackedMessages, bytes: u64, deliver: &mut dyn FnMut(PackedMessages)) {
        let (now, spec) = (packed.stamp, &*self.spec);
        let precision = spec.policy.precision;
        let packed = &PackedMessages { states: self.tamperer.falsify(packed.states.clone(), now), ..*packed };
        let encode =
            |lane| encode(&StateMessage { from: spec.from, stamp: now, states: &packed.states, lane, precision });
        let deliveries = self
            .processes
            .decide(&Transmission { tick: now, lanes: packed.lanes, bytes, encode: &encode }, &mut self.counts);
        let is_down = spec.receiver_down.iter().any(|window| window.contains(&now));
        let mut arrive = |packed: PackedMessages| {
            let messages = packed.lanes.count();
            if is_down {
                return self.counts.drops[DropCause::Crash as usize] += messages;
            }
            self.counts.delivered += messages;
            self.counts.delay.add(now - packed.stamp, messages);
            deliver(packed);
        };
        self.under_way.take_due(now, &mut arrive);
        for &(delay, lanes) in deliveries.iter() {
            let packed = PackedMessages { lanes, ..packed.clone() };
            match delay {
                0 => arrive(packed),
                _ => self.under_way.add(now.saturating_add(delay), packed),
            }
        }
        self.note_rate(packed.lanes, bytes);
    }

    /// Goes on under faults that differ only from `now` on. The block must hold only the first rollout of `plan`.
    pub fn amend(&mut self, spec: Arc<LinkSpec>, plan: &Plan, now: Tick) {
        let earlier = std::mem::replace(&mut self.processes, FaultProcesses::in_block(&spec.faults, plan, 0..1));
        self.processes.carry_on_from(earlier, now);
        let earlier = std::mem::replace(&mut self.tamperer, Tamperer::new(&spec.faults, plan, 0..1));
        self.tamperer.carry_on_from(earlier, now);
        (self.is_faultless, self.spec) = (self.is_faultless && spec.is_faultless(), spec);
    }

    pub fn spec(&self) -> &LinkSpec {
        &self.spec
    }

    pub fn counts(&self) -> &Counts {
        &self.counts
    }

    #[inline(always)]
    fn note_rate(&mut self, lanes: LaneSet, bytes: u64) {
        let window = &mut self.window;
        if lanes == window.every_lane {
            window.common += 1;
        } else if !lanes.is_empty() {
            window.extra.resize(window.lanes as usize, 0);
            lanes.iter().for_each(|lane| window.extra[lane] += 1);
        }
        window.bytes_each = bytes;
        window.ticks_left -= 1;
        if window.ticks_left == 0 {
            self.end_second();
        }
    }

    fn end_second(&mut self) {
        let (window, peak) = (&mut self.window, &mut self.counts.peak);
        let most = std::mem::take(&mut window.common) + window.extra.drain(..).max().unwrap_or(0);
        *peak = [peak[0].max(most), peak[1].max(most * window.bytes_each)];
        window.ticks_left = self.spec.ticks_per_second;
    }

    pub fn finish(mut self) -> Counts {
        self.end_second();
        self.counts_so_far()
    }

    /// The peak rate in these counts is that of the whole seconds so far.
    pub fn counts_so_far(&self) -> Counts {
        Counts { in_flight: self.under_way.messages(), ..self.counts.clone() }
    }
}

/// The size of a measurement or a command in Tieline's own encoding: a stamp, the values, and a checksum.
pub fn instrument_bytes(values: usize) -> u64 {
    4 + 8 * values as u64 + 4
}

/// The path of a sensor or an actuator. Its far end holds the last values that arrived.
pub struct HeldLink {
    pub link: Link,
    transmitter: Transmitter,
    lanes: usize,
    inbox: Inbox,
    ages: Histogram,
}

impl HeldLink {
    /// Each message has so many `values`.
    pub fn new(spec: &Arc<LinkSpec>, values: usize, plan: &Plan, rollouts: Range<usize>) -> Self {
        let lanes = rollouts.len();
        Self {
            link: Link::new(spec, plan, rollouts),
            transmitter: Transmitter::new(spec.policy, values, lanes),
            lanes,
            inbox: Inbox::default(),
            ages: Histogram::default(),
        }
    }

    /// Takes this tick's `values`, whether or not it `may_send` them, and returns what the far end has.
    pub fn pass(&mut self, values: Rc<Lanes>, tick: Tick, may_send: bool) -> Rc<Lanes> {
        let rows = values.rows();
        let packed = match may_send && rows > 0 {
            true => {
                self.transmitter.send(PackedMessages { stamp: tick, lanes: LaneSet::first(self.lanes), states: values })
            }
            false => PackedMessages { stamp: tick, lanes: LaneSet::NONE, states: values },
        };
        self.link.carry(&packed, instrument_bytes(rows), |packed| self.inbox.receive(packed, tick));
        if rows > 0 {
            self.inbox.note_ages(tick, self.lanes as u64, &mut self.ages);
        }
        self.inbox.gathered(rows, self.lanes)
    }

    pub fn finish(self) -> Counts {
        Counts { age: self.ages, ..self.link.finish() }
    }
}
