//! The faults that falsify the values on one path, in one block of rollouts.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use super::graph::LinkFault;
use crate::model::{Effect, Tampering, Tick};
use crate::numeric::{InstructionSet, LaneSet, Lanes, PACK, Streams, dispatch};
use crate::protocol::{Loads, Plan};

pub struct Tamperer(Vec<TamperProcess>);

struct TamperProcess {
    tampering: Tampering,
    window: Range<Tick>,
    rows: Range<usize>,
    /// The lanes that the fault spares, because their rollouts test another condition.
    spared: LaneSet,
    level: InstructionSet,
    /// Each chunk of lanes has its own random streams.
    streams: Vec<Streams>,
    /// What a replay has overheard, the oldest first.
    past: VecDeque<Rc<Lanes>>,
}

impl Tamperer {
    /// Takes those of the `faults` that tamper.
    pub fn new(faults: &[LinkFault], plan: &Plan, rollouts: Range<usize>) -> Self {
        let process = |fault: &LinkFault| {
            let Effect::Tamper(tampering) = &fault.effect else { return None };
            // A quiet rollout shows whether a response dies out, which anything that is added would hide.
            let adds = !matches!(tampering, Tampering::Scale { .. } | Tampering::Replay { .. });
            let streams = |first: usize| Streams::new(|lane| fault.key.with(plan.stream(first + lane)));
            (!adds || plan.loads != Loads::Quiet).then(|| TamperProcess {
                tampering: tampering.clone(),
                window: fault.window.clone(),
                rows: fault.signals.clone(),
                spared: LaneSet::first(rollouts.len()) - fault.lanes(plan, rollouts.clone()),
                level: InstructionSet::new(),
                streams: rollouts.clone().step_by(PACK).map(streams).collect(),
                past: VecDeque::new(),
            })
        };
        Self(faults.iter().filter_map(process).collect())
    }

    /// Takes over the state of the faults that began before `now`, or that record for a replay. Each such fault must
    /// have the same position in both lists.
    pub fn carry_on_from(&mut self, earlier: Self, now: Tick) {
        for (process, earlier) in self.0.iter_mut().zip(earlier.0) {
            if earlier.window.start < now || !earlier.past.is_empty() {
                (process.streams, process.past) = (earlier.streams, earlier.past);
            }
        }
    }

    /// This must be called in every tick, for the sake of replays. Values that no fault changes come back in the same
    /// buffer.
    pub fn falsify(&mut self, values: Rc<Lanes>, tick: Tick) -> Rc<Lanes> {
        self.0.iter_mut().fold(values, |values, process| process.falsify(values, tick))
    }
}

impl TamperProcess {
    fn falsify(&mut self, values: Rc<Lanes>, tick: Tick) -> Rc<Lanes> {
        if self.spared.is_empty() {
            return self.falsify_every_lane(values, tick);
        }
        let mut changed = self.falsify_every_lane(values.clone(), tick);
        for lane in self.spared.iter() {
            let changed = Rc::make_mut(&mut changed);
            (0..values.rows()).for_each(|row| changed.set(row, lane, values.get(row, lane)));
        }
        changed
    }

    fn falsify_every_lane(&mut self, mut values: Rc<Lanes>, tick: Tick) -> Rc<Lanes> {
        if let Tampering::Replay { ticks } = self.tampering {
            self.past.push_back(values.clone());
            if self.past.len() > ticks as usize + 1 {
                self.past.pop_front();
            }
            return if self.window.contains(&tick) { self.past[0].clone() } else { values };
        }
        if !self.window.contains(&tick) || self.rows.is_empty() {
            return values;
        }
        let (changed, age) = (Rc::make_mut(&mut values), f64::from(tick - self.window.start));
        let added = self.tampering.false_signal(tick - self.window.start).unwrap_or(0.0);
        for (chunk, streams) in self.streams.iter_mut().enumerate() {
            for pack in changed.chunk_mut(chunk).get_mut(self.rows.clone()).unwrap_or_default() {
                pack.0 = match self.tampering {
                    Tampering::Offset { size, slope } => pack.0.map(|value| value + size + slope * age),
                    Tampering::Sine { .. } | Tampering::Table(_) => pack.0.map(|value| value + added),
                    Tampering::Scale { factor } => pack.0.map(|value| value * factor),
                    Tampering::Noise { std } => {
                        let [draws, _] = dispatch!(self.level, simd => streams.gaussians(simd));
                        std::array::from_fn(|lane| pack.0[lane] + std * draws.0[lane])
                    }
                    Tampering::Replay { .. } => pack.0,
                };
            }
        }
        values
    }
}
