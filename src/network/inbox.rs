//! The newest values that a receiver has from one sender, in each rollout.

use std::rc::Rc;

use smallvec::SmallVec;

use crate::model::Tick;
use crate::numeric::{Histogram, LaneSet, Lanes};
use crate::protocol::Parcel;

struct Held {
    stamp: Tick,
    arrived: Tick,
    lanes: LaneSet,
    /// `None` once stale. The stamp stays, so that nothing older can take its place.
    states: Option<Rc<Lanes>>,
}

/// No lane is in two entries.
#[derive(Default)]
pub struct Inbox(SmallVec<[Held; 2]>);

impl Inbox {
    #[inline(always)]
    pub fn receive(&mut self, parcel: Parcel, now: Tick) {
        match &mut *self.0 {
            [held] if held.stamp < parcel.stamp && held.lanes == parcel.lanes => {
                (held.stamp, held.arrived, held.states) = (parcel.stamp, now, Some(parcel.states));
            }
            _ => self.merge(parcel, now),
        }
    }

    fn merge(&mut self, parcel: Parcel, now: Tick) {
        let mut lanes = parcel.lanes;
        self.0.retain(|held| {
            if held.stamp >= parcel.stamp {
                lanes -= held.lanes;
            } else {
                held.lanes -= parcel.lanes;
            }
            !held.lanes.is_empty()
        });
        if !lanes.is_empty() {
            self.0.push(Held { stamp: parcel.stamp, arrived: now, lanes, states: Some(parcel.states) });
        }
    }

    /// Forgets the states that arrived more than `hold_for` ticks ago.
    #[inline(always)]
    pub fn expire(&mut self, now: Tick, hold_for: Tick) {
        for held in &mut *self.0 {
            if now - held.arrived > hold_for {
                held.states = None;
            }
        }
    }

    /// Counts the age of the newest state in each of `lanes`. Before any, it counts from tick 0.
    #[inline(always)]
    pub fn note_ages(&self, now: Tick, mut lanes: u64, ages: &mut Histogram) {
        for held in &*self.0 {
            ages.add(now - held.stamp, held.lanes.count());
            lanes -= held.lanes.count();
        }
        ages.add(now, lanes);
    }

    /// Whether each of so many `lanes` has the message of this `tick`.
    pub fn has_message_of(&self, tick: Tick, lanes: usize) -> bool {
        self.0.iter().filter(|held| held.stamp == tick).map(|held| held.lanes.count()).sum::<u64>() == lanes as u64
    }

    pub fn newest(&self) -> Option<Tick> {
        self.0.iter().map(|held| held.stamp).max()
    }

    /// Each lane's newest values, and zeros where there are none.
    pub fn gathered(&self, rows: usize, lanes: usize) -> Rc<Lanes> {
        if let [Held { lanes: held, states: Some(states), .. }] = &self.0[..]
            && *held == LaneSet::first(lanes)
        {
            return states.clone();
        }
        let mut gathered = Lanes::zeros(rows, lanes);
        for (lanes, states) in self.fresh() {
            lanes.iter().for_each(|lane| (0..rows).for_each(|row| gathered.set(row, lane, states.get(row, lane))));
        }
        gathered.into()
    }

    /// For an inbox in which nothing expires: each set of lanes with its values, their stamp, and when they arrived.
    pub fn kept(&self) -> impl Iterator<Item = (LaneSet, &Lanes, [Tick; 2])> {
        self.0.iter().filter_map(|held| Some((held.lanes, held.states.as_deref()?, [held.stamp, held.arrived])))
    }

    pub fn forget(&mut self) {
        self.0.iter_mut().for_each(|held| held.states = None);
    }

    #[inline(always)]
    pub fn fresh(&self) -> impl Iterator<Item = (LaneSet, &Lanes)> {
        self.0.iter().filter_map(|held| Some((held.lanes, held.states.as_deref()?)))
    }
}
