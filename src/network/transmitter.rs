//! Decides in which rollouts an agent or a sensor sends its values, and rounds them.

use std::rc::Rc;

use crate::model::{OnChange, Policy, Precision, Tick};
use crate::numeric::{BufferPool, LaneSet, Lanes, PACK};
use crate::protocol::{PackedMessages, rounded};

/// The root mean square that a change is measured against covers about this many ticks.
pub const RMS_WINDOW: Tick = 200;

pub struct Transmitter {
    policy: Policy,
    lanes: usize,
    rounded: BufferPool,
    /// Sending on change needs each state as last sent, its mean square, and the tick of each lane's last message.
    last_sent: Lanes,
    mean_squares: Lanes,
    last_tick: Vec<Option<Tick>>,
}

impl Transmitter {
    pub fn new(policy: Policy, states: usize, lanes: usize) -> Self {
        let watched = if policy.on_change.is_some() { lanes } else { 0 };
        Self {
            policy,
            lanes,
            rounded: BufferPool::new(states, if policy.precision == Precision::Double { 0 } else { lanes }),
            last_sent: Lanes::zeros(states, watched),
            mean_squares: Lanes::zeros(states, watched),
            last_tick: vec![None; watched],
        }
    }

    /// Takes the measurement in every lane, and returns what goes out.
    #[inline]
    pub fn send(&mut self, mut packed: PackedMessages) -> PackedMessages {
        if self.policy.every > 1 && !packed.stamp.is_multiple_of(self.policy.every) {
            packed.lanes = LaneSet::NONE;
            return packed;
        }
        if let Some(rule) = self.policy.on_change {
            packed.lanes = self.changed(&packed.states, packed.stamp, rule);
        }
        if self.policy.precision != Precision::Double {
            packed.states = self.round(&packed.states);
        }
        packed
    }

    /// After a crash, the sender does not know what it last sent.
    pub fn forget(&mut self) {
        self.last_tick.fill(None);
    }

    fn changed(&mut self, states: &Lanes, now: Tick, rule: OnChange) -> LaneSet {
        let weight = f64::from((now / self.policy.every).min(RMS_WINDOW - 1) + 1).recip();
        let mut lanes = LaneSet::NONE;
        for lane in 0..self.lanes {
            let mut due = self.last_tick[lane].is_none_or(|last| now - last >= rule.heartbeat);
            for row in 0..states.rows() {
                let value = states.get(row, lane);
                let earlier = self.mean_squares.get(row, lane);
                let mean_square = earlier + weight * (value * value - earlier);
                self.mean_squares.set(row, lane, mean_square);
                due |= (value - self.last_sent.get(row, lane)).powi(2) > rule.threshold.powi(2) * mean_square;
            }
            if due {
                (0..states.rows()).for_each(|row| self.last_sent.set(row, lane, states.get(row, lane)));
                self.last_tick[lane] = Some(now);
                lanes |= LaneSet::single(lane);
            }
        }
        lanes
    }

    fn round(&mut self, states: &Lanes) -> Rc<Lanes> {
        let precision = self.policy.precision;
        let chunks = self.lanes.div_ceil(PACK);
        let sent = self.rounded.renew();
        for chunk in 0..chunks {
            for (sent, exact) in sent.chunk_mut(chunk).iter_mut().zip(states.chunk(chunk)) {
                sent.0 = exact.0.map(|value| rounded(value, precision));
            }
        }
        self.rounded.share()
    }
}
