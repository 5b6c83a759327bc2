//! One agent's feedback loop in one block of rollouts.

use std::sync::Arc;

use smallvec::SmallVec;

use super::Layout;
use super::inbox::Inbox;
use super::law::{self, View};
use super::sender::Sender;
use crate::lanes::{LaneSet, Lanes, Level, PACK, Pool, Simd, SimdBase, dispatch, f64x8, masked_dot};
use crate::math::Histogram;
use crate::protocol::{Parcel, Parcels, StateMessage, encoded_len};
use crate::scenario::Tick;

/// What a controller is to do, beyond u = −K x.
#[derive(Default)]
pub(super) struct Duties {
    /// Inputs and lanes to which one is added at tick 0.
    pub taps: Vec<(usize, usize)>,
    /// The ticks at which to note the states in use, last first.
    pub glimpses: Vec<Tick>,
}

/// In each tick: `measure` and any number of `hear`, in any order, then `act`.
pub struct Controller {
    layout: Arc<Layout>,
    level: Level,
    lanes: usize,
    tick: Tick,
    /// Each lane's row, input by input. A single chunk serves all lanes if they share one row.
    gains: Lanes,
    shared_gain: bool,
    /// One for each agent that it hears, itself too.
    inboxes: Vec<Inbox>,
    controls: Pool,
    sender: Sender,
    /// For each inbox.
    ages: Vec<Histogram>,
    duties: Duties,
    seen: Vec<Lanes>,
    /// The user's own for each lane, or none.
    pub laws: Vec<Box<dyn law::Controller>>,
}

impl Controller {
    pub(super) fn new(layout: Arc<Layout>, lanes: usize, gains: Lanes, shared_gain: bool, duties: Duties) -> Self {
        Self {
            level: Level::new(),
            lanes,
            tick: 0,
            gains,
            shared_gain,
            inboxes: layout.widths.iter().map(|_| Inbox::default()).collect(),
            controls: Pool::new(layout.free.len(), lanes),
            sender: Sender::new(layout.policy, layout.widths[layout.own], lanes),
            ages: vec![Histogram::default(); layout.widths.len()],
            duties,
            seen: Vec::new(),
            laws: Vec::new(),
            layout,
        }
    }

    /// Takes its own measurement. Returns the messages for each outgoing link, and the size of one.
    pub fn measure(&mut self, states: Arc<Lanes>) -> (Parcel, u64) {
        let (layout, stamp) = (&*self.layout, self.tick);
        let bytes = encoded_len(&StateMessage {
            from: layout.index,
            stamp,
            states: &states,
            lane: 0,
            precision: layout.policy.precision,
        });
        if layout.down.iter().any(|window| window.contains(&stamp)) {
            // With nothing in its inboxes, its control is zero.
            self.inboxes.iter_mut().for_each(Inbox::forget);
            self.sender.forget();
            return (Parcel { stamp, lanes: LaneSet::NONE, states }, bytes);
        }
        let parcel = Parcel { stamp, lanes: LaneSet::first(self.lanes), states };
        self.inboxes[layout.own].receive(parcel.clone(), stamp);
        (self.sender.send(parcel), bytes)
    }

    /// Takes other times of being down.
    pub fn amend(&mut self, layout: Layout) {
        self.layout = layout.into();
    }

    /// Of the newest state from `port`, in the last tick.
    pub fn age(&self, port: usize) -> Option<Tick> {
        self.inboxes[port].newest().map(|stamp| self.tick.saturating_sub(stamp + 1))
    }

    pub fn hear(&mut self, port: usize, parcels: Parcels) {
        parcels.into_iter().for_each(|parcel| self.inboxes[port].receive(parcel, self.tick));
    }

    /// Returns u = −K x, and ends the tick.
    pub fn act(&mut self) -> Arc<Lanes> {
        self.inboxes.iter_mut().for_each(|inbox| inbox.expire(self.tick, self.layout.policy.hold_for));
        for (port, (inbox, ages)) in self.inboxes.iter().zip(&mut self.ages).enumerate() {
            if port != self.layout.own {
                inbox.note_ages(self.tick, self.lanes as u64, ages);
            }
        }
        if self.duties.glimpses.pop_if(|tick| *tick == self.tick).is_some() {
            self.seen.push(self.states_in_use());
        }
        let law = Law { layout: &self.layout, gains: &self.gains, shared: self.shared_gain, inboxes: &self.inboxes };
        let control = self.controls.share(|control| {
            dispatch!(self.level, simd => law.apply(simd, self.lanes.div_ceil(PACK), control));
            self.laws.iter_mut().enumerate().for_each(|(lane, own)| law.consult(&mut **own, self.tick, lane, control));
            for (input, lane) in self.duties.taps.drain(..) {
                control.set(input, lane, control.get(input, lane) + 1.0);
            }
        });
        self.tick += 1;
        control
    }

    fn states_in_use(&self) -> Lanes {
        let (mut seen, mut first) = (Lanes::zeros(self.layout.width(), self.lanes), 0);
        for (inbox, &width) in self.inboxes.iter().zip(&self.layout.widths) {
            for (lanes, states) in inbox.fresh() {
                for lane in lanes.iter() {
                    (0..width).for_each(|row| seen.set(first + row, lane, states.get(row, lane)));
                }
            }
            first += width;
        }
        seen
    }

    /// For each agent that it hears, the age of its newest state in each tick and lane.
    pub fn ages(&self) -> &[Histogram] {
        &self.ages
    }

    /// The states that it noted, one after another, in every `stride`-th lane.
    pub fn seen(&self, stride: usize) -> Vec<f64> {
        let mut values = Vec::new();
        for lane in (0..self.lanes).step_by(stride) {
            for seen in &self.seen {
                values.extend((0..seen.rows()).map(|row| seen.get(row, lane)));
            }
        }
        values
    }
}

struct Law<'a> {
    layout: &'a Layout,
    gains: &'a Lanes,
    shared: bool,
    inboxes: &'a [Inbox],
}

impl Law<'_> {
    fn consult(&self, own_law: &mut dyn law::Controller, tick: Tick, lane: usize, control: &mut Lanes) {
        let newest = |inbox: &Inbox| {
            let (_, states) = inbox.fresh().find(|(lanes, _)| !(*lanes & LaneSet::single(lane)).is_empty())?;
            Some((0..states.rows()).map(|row| states.get(row, lane)).collect::<Vec<_>>())
        };
        let mut states: Vec<_> = self.inboxes.iter().map(newest).collect();
        let Some(own) = states.remove(self.layout.own) else { return };
        let (neighbours, mut inputs): (Vec<_>, _) =
            (states.iter().map(Option::as_deref).collect(), vec![0.0; control.rows()]);
        own_law.control(&View { tick, own: &own, neighbours: &neighbours }, &mut inputs);
        inputs.into_iter().enumerate().for_each(|(input, value)| control.set(input, lane, value));
    }

    #[inline(always)]
    fn apply<S: Simd>(&self, simd: S, chunks: usize, control: &mut Lanes) {
        let (mut sources, mut width) = (SmallVec::<[_; 8]>::new(), 0);
        for (inbox, &states) in self.inboxes.iter().zip(&self.layout.widths) {
            inbox.fresh().for_each(|(lanes, fresh)| sources.push((width, lanes, fresh)));
            width += states;
        }
        let sources = sources.as_slice();
        for input in 0..control.rows() {
            for chunk in 0..chunks {
                let gains = &self.gains.chunk(if self.shared { 0 } else { chunk })[input * width..];
                let mut total = f64x8::splat(simd, 0.0);
                for (first, lanes, states) in sources {
                    let block = &gains[*first..][..states.rows()];
                    total -= masked_dot(simd, block, states.chunk(chunk), lanes.chunk(chunk));
                }
                total.store_array(&mut control.chunk_mut(chunk)[input].0);
            }
        }
    }
}
