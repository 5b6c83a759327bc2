//! One agent's feedback loop in one block of rollouts.

use std::rc::Rc;

use smallvec::SmallVec;

use super::dither::Dither;
use super::layout::Layout;
use super::memory::Memory;
use super::probing::Probing;
use crate::model::{Law, Tick};
use crate::network::{Inbox, Transmitter};
use crate::numeric::{Beside, Histogram, LaneSet, Lanes, Level, PACK, Pack, Pool, Simd, dispatch, subtract_products};
use crate::protocol::{DitherSize, Parcel, StateMessage, encoded_len};

/// What a controller has of one agent that it hears.
struct Channel {
    inbox: Inbox,
    /// For each input, each lane's gains on that agent's states. One chunk may serve all lanes.
    gains: SmallVec<[Lanes; 1]>,
    /// Of its newest state, in each tick and lane.
    ages: Histogram,
}

/// In each tick: `measure` and any number of `hear`, in any order, then `act`.
pub struct FeedbackLoop {
    /// Its own copy, which lies beside the rest in memory.
    layout: Layout,
    level: Level,
    lanes: usize,
    tick: Tick,
    /// One for each agent that it hears, itself too.
    sources: Vec<Channel>,
    memory: Option<Box<Memory>>,
    controls: Pool,
    transmitter: Transmitter,
    /// Of a message. Only its stamp varies in size.
    bytes_beside_stamp: u64,
    probing: Probing,
    pub dither: Option<Box<Dither>>,
    /// For each sampled tick, the states in use in one lane after another.
    samples: Vec<Vec<f64>>,
}

impl FeedbackLoop {
    /// The `gains` go by the agent heard, then by input.
    pub fn new(layout: Layout, lanes: usize, gains: Vec<Vec<Lanes>>, law: Option<&Law>, probing: Probing) -> Self {
        let length = law.map_or(layout.widths[layout.own], |law| law.length(layout.own));
        let source = |gains: Vec<_>| Channel {
            inbox: Inbox::default(),
            gains: gains.into_iter().collect(),
            ages: Histogram::default(),
        };
        let stamp = 0;
        let states = &Lanes::zeros(length, 1);
        let message = StateMessage { from: layout.index, stamp, states, lane: 0, precision: layout.policy.precision };
        Self {
            level: Level::new(),
            bytes_beside_stamp: encoded_len(&message) - encoded_len(&stamp),
            lanes,
            tick: 0,
            memory: law.map(|law| Memory::new(law, layout.own, lanes, gains[layout.own].first()).into()),
            sources: gains.into_iter().map(source).collect(),
            controls: Pool::new(layout.free.len(), lanes),
            transmitter: Transmitter::new(layout.policy, length, lanes),
            probing,
            dither: None,
            samples: Vec::new(),

            layout,
        }
    }

    /// Takes its own measurement. Returns the messages for each outgoing link, and the size of one.
    #[inline]
    pub fn measure(&mut self, mut states: Rc<Lanes>) -> (Parcel, u64) {
        if let Some(memory) = &mut self.memory {
            states = memory.message(&states);
        }
        let (layout, stamp) = (&self.layout, self.tick);
        let bytes = self.bytes_beside_stamp + encoded_len(&stamp);
        if layout.is_down(stamp) {
            // With nothing in its inboxes, its control is zero.
            self.sources.iter_mut().for_each(|source| source.inbox.forget());
            self.transmitter.forget();
            self.memory.iter_mut().for_each(|memory| memory.forget());
            return (Parcel { stamp, lanes: LaneSet::NONE, states }, bytes);
        }
        let parcel = Parcel { stamp, lanes: LaneSet::first(self.lanes), states };
        self.sources[layout.own].inbox.receive(parcel.clone(), stamp);
        (self.transmitter.send(parcel), bytes)
    }

    /// Takes other times of being down.
    pub fn amend(&mut self, layout: Layout) {
        self.layout = layout;
    }

    /// Of the newest state from `port`, in the last tick.
    pub fn age(&self, port: usize) -> Option<Tick> {
        self.sources[port].inbox.newest().map(|stamp| self.tick.saturating_sub(stamp + 1))
    }

    #[inline]
    pub fn hear(&mut self, port: usize, parcel: Parcel) {
        self.sources[port].inbox.receive(parcel, self.tick);
    }

    /// Returns u = −K x with what its own states add, and ends the tick.
    #[inline]
    pub fn act(&mut self) -> Rc<Lanes> {
        dispatch!(self.level, simd => self.apply_gains(simd));
        if let Some(memory) = &mut self.memory {
            for (port, source) in self.sources.iter().enumerate() {
                source.inbox.fresh().for_each(|(lanes, message)| memory.hear(port, lanes, message));
            }
            memory.act(self.controls.newest_mut(), self.tick);
        }
        if !self.probing.is_idle() && self.probing.excite(self.tick, self.controls.newest_mut()) {
            self.samples.push(self.states_in_use());
        }
        if let Some(dither) = self.dither.as_mut().filter(|_| !self.layout.is_down(self.tick)) {
            dither.add_to(self.controls.newest_mut());
        }
        self.tick += 1;
        self.controls.share()
    }

    pub fn is_down(&self, tick: Tick) -> bool {
        self.layout.is_down(tick)
    }

    /// Goes on with this `row`, given column by column, and with dither of these `sizes`.
    pub fn retune(&mut self, row: &[f64], sizes: &[DitherSize]) {
        let mut entries = row.iter();
        for (source, &width) in self.sources.iter_mut().zip(&self.layout.widths) {
            for state in 0..width {
                for (gains, &entry) in source.gains.iter_mut().zip(entries.by_ref().take(sizes.len())) {
                    (0..PACK).for_each(|lane| gains.set(state, lane, entry));
                }
            }
        }
        self.dither.iter_mut().for_each(|dither| dither.sizes = sizes.into());
    }

    /// Appends the measurement that it has had in the last tick and the commands that it has given, in the first lane.
    pub fn append_last_tick(&self, values: &mut Vec<f64>) {
        let own = self.sources[self.layout.own].inbox.gathered(self.layout.widths[self.layout.own], self.lanes);
        for signals in [&*own, self.controls.newest()] {
            values.extend((0..signals.rows()).map(|row| signals.get(row, 0)));
        }
    }

    #[inline(always)]
    fn apply_gains<S: Simd>(&mut self, simd: S) {
        let control = self.controls.renew();
        let every_lane = LaneSet::first(self.lanes);
        for pack in control.packs_mut() {
            *pack = Pack::default();
        }
        for (port, Channel { inbox, gains, ages }) in self.sources.iter_mut().enumerate() {
            inbox.expire(self.tick, self.layout.policy.hold_for);
            if port != self.layout.own {
                inbox.note_ages(self.tick, self.lanes as u64, ages);
            }
            for (lanes, states) in inbox.fresh() {
                for (input, gains) in gains.iter().enumerate() {
                    subtract_products(simd, gains, states, (lanes != every_lane).then_some(lanes), control, input);
                }
            }
        }
    }

    /// Appends what it has, lane by lane: its own values, and then each neighbour's newest, their age, and whether they
    /// are fresh. With none, the age counts from tick 0.
    pub fn observe(&self, values: &mut Vec<f64>) {
        let Self { layout, tick, .. } = self;
        // Under a controller of the user's own, all agents send as many values.
        let sent = self.memory.as_ref().map_or(0, |memory| memory.sent());
        let width = layout.width() + sent + (sent + 2) * (layout.widths.len() - 1);
        let start = values.len();
        values.resize(start + width * self.lanes, 0.0);
        let (values, mut first) = (&mut values[start..], 0);
        for port in [layout.own].into_iter().chain((0..layout.widths.len()).filter(|&port| port != layout.own)) {
            let (rows, is_neighbour) = (layout.widths[port] + sent, port != layout.own);
            if is_neighbour && !layout.is_down(*tick) {
                values.chunks_mut(width).for_each(|lane| lane[first + rows] = f64::from(*tick));
            }
            for (lanes, states, [stamp, arrived]) in self.sources[port].inbox.kept() {
                let marks = [f64::from(tick - stamp), f64::from(tick - arrived <= layout.policy.hold_for)];
                for lane in lanes.iter() {
                    let (own, rest) = values[lane * width + first..].split_at_mut(rows);
                    own.iter_mut()
                        .beside(states.chunk(lane / PACK))
                        .for_each(|(value, pack)| *value = pack.0[lane % PACK]);
                    if is_neighbour {
                        rest[..2].copy_from_slice(&marks);
                    }
                }
            }
            first += rows + if is_neighbour { 2 } else { 0 };
        }
    }

    /// Ends the tick like [`Self::act`], but with these `inputs`, and then any states to send, for each lane in turn. Nothing expires.
    pub fn obey(&mut self, inputs: &[f64]) -> Rc<Lanes> {
        let (control, is_down) = (self.controls.renew(), self.layout.is_down(self.tick));
        let (commands, mut states) = (control.rows(), self.memory.as_mut().map(|memory| memory.states_mut()));
        for (lane, values) in inputs.chunks((inputs.len() / self.lanes).max(1)).enumerate() {
            for (row, value) in values.iter().map(|&value| if is_down { 0.0 } else { value }).enumerate() {
                match states.as_mut().filter(|_| row >= commands) {
                    Some(states) => states.set(row - commands, lane, value),
                    None => control.set(row, lane, value),
                }
            }
        }
        for (_, source) in self.sources.iter_mut().enumerate().filter(|(port, _)| *port != self.layout.own) {
            source.inbox.note_ages(self.tick, self.lanes as u64, &mut source.ages);
        }
        self.tick += 1;
        self.controls.share()
    }

    fn states_in_use(&self) -> Vec<f64> {
        let width = self.layout.width();
        let mut first = 0;
        let mut samples = vec![0.0; width * self.lanes];
        for (source, &rows) in self.sources.iter().zip(&self.layout.widths) {
            for (lanes, states) in source.inbox.fresh() {
                for lane in lanes.iter() {
                    let values = samples[lane * width + first..][..rows].iter_mut();
                    values.enumerate().for_each(|(row, value)| *value = states.get(row, lane));
                }
            }
            first += rows;
        }
        samples
    }

    /// For each agent that it hears, the age of its newest state in each tick and lane.
    pub fn ages(&self) -> impl Iterator<Item = &Histogram> {
        self.sources.iter().map(|source| &source.ages)
    }

    /// Appends the states that it noted, lane by lane.
    pub fn append_samples(&self, values: &mut Vec<f64>) {
        let width = self.layout.width();
        let length = self.samples.first().map_or(0, Vec::len);
        values.reserve_exact(length * self.samples.len());
        for first in (0..length).step_by(width.max(1)) {
            self.samples.iter().for_each(|samples| values.extend(&samples[first..][..width]));
        }
    }
}
