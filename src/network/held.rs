//! The path of a sensor or an actuator in one block of rollouts. Its far end keeps the last values that arrived.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::counts::Counts;
use super::graph::LinkSpec;
use super::inbox::Inbox;
use super::link::Link;
use super::transmitter::Transmitter;
use crate::model::Tick;
use crate::numeric::{Histogram, LaneSet, Lanes};
use crate::protocol::{PackedMessages, Plan};

/// The size of a measurement or a command in Tieline's own encoding: a stamp, the values, and a checksum.
pub fn instrument_bytes(values: usize) -> u64 {
    4 + 8 * values as u64 + 4
}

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
