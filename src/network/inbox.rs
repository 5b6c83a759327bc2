//! The newest values that a receiver has from one sender, in each rollout.

use std::rc::Rc;

use smallvec::SmallVec;

use crate::model::Tick;
use crate::numeric::{Histogram, LaneSet, Lanes};
use crate::protocol::PackedMessages;

struct InboxEntry {
    stamp: Tick,
    arrived: Tick,
    lanes: LaneSet,
    /// The states are dropped once they are stale. The stamp stays, so that nothing older can take their place.
    states: Option<Rc<Lanes>>,
}

/// No lane is in two entries.
#[derive(Default)]
pub struct Inbox(SmallVec<[InboxEntry; 2]>);

impl Inbox {
    #[inline(always)]
    pub fn receive(&mut self, packed: PackedMessages, now: Tick) {
        match self.0.iter_mut().find(|entry| entry.lanes == packed.lanes) {
            Some(entry) if entry.stamp < packed.stamp => {
                (entry.stamp, entry.arrived, entry.states) = (packed.stamp, now, Some(packed.states));
            }
            _ => self.merge(packed, now),
        }
    }

    fn merge(&mut self, packed: PackedMessages, now: Tick) {
        let mut lanes = packed.lanes;
        self.0.retain(|entry| {
            if entry.stamp >= packed.stamp {
                lanes -= entry.lanes;
            } else {
                entry.lanes -= packed.lanes;
            }
            !entry.lanes.is_empty()
        });
        if !lanes.is_empty() {
            self.0.push(InboxEntry { stamp: packed.stamp, arrived: now, lanes, states: Some(packed.states) });
        }
    }

    /// Forgets the states that arrived more than `hold_for` ticks ago.
    #[inline(always)]
    pub fn expire(&mut self, now: Tick, hold_for: Tick) {
        for entry in &mut *self.0 {
            if now - entry.arrived > hold_for {
                entry.states = None;
            }
        }
    }

    /// Counts the age of the newest state in each of so many `lanes`. Until a state has come, the age counts from tick
    /// 0.
    #[inline(always)]
    pub fn note_ages(&self, now: Tick, mut lanes: u64, ages: &mut Histogram) {
        for entry in &*self.0 {
            ages.add(now - entry.stamp, entry.lanes.count());
            lanes -= entry.lanes.count();
        }
        ages.add(now, lanes);
    }

    /// Whether each of so many `lanes` has the message of this `tick`.
    pub fn has_message_of(&self, tick: Tick, lanes: usize) -> bool {
        self.0.iter().filter(|entry| entry.stamp == tick).map(|entry| entry.lanes.count()).sum::<u64>() == lanes as u64
    }

    /// No message older than this can come into use in any of so many `lanes`.
    pub fn oldest_in_use(&self, lanes: usize) -> Tick {
        let has_all = self.0.iter().map(|entry| entry.lanes.count()).sum::<u64>() == lanes as u64;
        self.0.iter().map(|entry| entry.stamp).min().filter(|_| has_all).unwrap_or(0)
    }

    pub fn newest(&self) -> Option<Tick> {
        self.0.iter().map(|entry| entry.stamp).max()
    }

    /// Each lane's newest values, and zeros where there are none.
    pub fn gathered(&self, rows: usize, lanes: usize) -> Rc<Lanes> {
        if let [InboxEntry { lanes: entry, states: Some(states), .. }] = &self.0[..]
            && *entry == LaneSet::first(lanes)
        {
            return states.clone();
        }
        let mut gathered = Lanes::zeros(rows, lanes);
        for (lanes, states) in self.fresh() {
            gathered.copy_lanes(states, lanes);
        }
        gathered.into()
    }

    /// Each set of lanes with its values, their stamp, and the tick of their arrival. A user's controller reads these.
    pub fn kept(&self) -> impl Iterator<Item = (LaneSet, &Lanes, [Tick; 2])> {
        self.0.iter().filter_map(|entry| Some((entry.lanes, entry.states.as_deref()?, [entry.stamp, entry.arrived])))
    }

    pub fn forget(&mut self) {
        self.0.iter_mut().for_each(|entry| entry.states = None);
    }

    #[inline(always)]
    pub fn fresh(&self) -> impl Iterator<Item = (LaneSet, &Lanes)> {
        self.0.iter().filter_map(|entry| Some((entry.lanes, entry.states.as_deref()?)))
    }
}
