//! The path of a sensor or an actuator in one block of rollouts. Its far end keeps the last values that arrived.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::counts::Counts;
use super::graph::Wire;
use super::inbox::Inbox;
use super::link::Link;
use crate::model::Tick;
use crate::numeric::{Histogram, LaneSet, Lanes};
use crate::protocol::{Parcel, Plan};

/// Of a measurement or a command in Tieline's own encoding: a stamp, the values, and a checksum.
pub fn instrument_bytes(values: usize) -> u64 {
    4 + 8 * values as u64 + 4
}

pub struct HeldLink {
    pub link: Link,
    lanes: usize,
    inbox: Inbox,
    ages: Histogram,
}

impl HeldLink {
    pub fn new(wire: &Arc<Wire>, plan: &Plan, rollouts: Range<usize>) -> Self {
        let lanes = rollouts.len();
        Self { link: Link::new(wire, plan, rollouts), lanes, inbox: Inbox::default(), ages: Histogram::default() }
    }

    /// Takes this tick's `values`, whether or not it `sends` them, and returns what the far end has.
    pub fn pass(&mut self, values: Rc<Lanes>, tick: Tick, sends: bool) -> Rc<Lanes> {
        let rows = values.rows();
        let lanes = if sends && rows > 0 { LaneSet::first(self.lanes) } else { LaneSet::NONE };
        let parcel = Parcel { stamp: tick, lanes, states: values };
        self.link.carry(&parcel, instrument_bytes(rows), |parcel| self.inbox.receive(parcel, tick));
        if rows > 0 {
            self.inbox.note_ages(tick, self.lanes as u64, &mut self.ages);
        }
        self.inbox.gathered(rows, self.lanes)
    }

    pub fn finish(self) -> Counts {
        Counts { age: self.ages, ..self.link.finish() }
    }
}
