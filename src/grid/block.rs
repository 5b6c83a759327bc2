//! The grid in one block of rollouts.

use std::ops::Range;
use std::sync::Arc;

use super::Model;
use super::loads::Disturbances;
use crate::lanes::{Lanes, Level, PACK, Pack, Pool, Simd, dispatch};
use crate::protocol::{Loads, Plan};
use crate::scenario::Tick;

/// In each tick: a measurement for each agent, a control from each, then one step.
pub struct Block {
    pub(super) model: Arc<Model>,
    plan: Arc<Plan>,
    level: Level,
    lanes: usize,
    tick: Tick,
    /// [x; u; w] of this tick, and of the last until the step writes the next x there.
    signals: Lanes,
    other: Lanes,
    scratch: Vec<Pack>,
    disturbances: Disturbances,
    sensors: Vec<Pool>,
    /// The meters, for each segment begun so far.
    sums: Vec<Lanes>,
}

/// What is left of a block after its last tick.
pub struct Ending {
    pub(super) lanes: usize,
    pub(super) sums: Vec<Lanes>,
    /// The last state of each draw, if the plan keeps them.
    pub(super) states: Vec<Vec<f64>>,
}

impl Block {
    pub(super) fn new(model: Arc<Model>, plan: Arc<Plan>, rollouts: Range<usize>) -> Self {
        let lanes = rollouts.len();
        Self {
            level: Level::new(),
            lanes,
            tick: 0,
            signals: Lanes::zeros(model.states + model.inputs + model.noise.len(), lanes),
            other: Lanes::zeros(model.states + model.inputs + model.noise.len(), lanes),
            scratch: vec![Pack::default(); model.dynamics.scratch().max(model.meters.scratch())],
            disturbances: Disturbances::new(&model, &plan, rollouts),
            sensors: model.seats.iter().map(|seat| Pool::new(seat.states.len(), lanes)).collect(),
            sums: Vec::new(),
            model,
            plan,
        }
    }

    pub(super) fn place(&mut self, lane: usize, state: &[f64]) {
        for signals in [&mut self.signals, &mut self.other] {
            state.iter().enumerate().for_each(|(row, &value)| signals.set(row, lane, value));
        }
    }

    pub fn tick(&self) -> Tick {
        self.tick
    }

    /// The sum so far of all agents' meters of one quantity, in the first lane.
    pub fn total(&self, quantity: usize) -> f64 {
        let agents = self.model.seats.len();
        self.sums.last().map_or(0.0, |sums| (0..agents).map(|agent| sums.get(quantity * agents + agent, 0)).sum())
    }

    pub fn is_done(&self) -> bool {
        self.tick >= self.plan.ticks()
    }

    pub fn measure(&mut self, agent: usize) -> Arc<Lanes> {
        let (states, signals, chunks) = (&self.model.seats[agent].states, &self.signals, self.lanes.div_ceil(PACK));
        self.sensors[agent].share(|measurement| {
            dispatch!(self.level, _simd => for chunk in 0..chunks {
                let signals = signals.chunk(chunk);
                for (pack, &state) in measurement.chunk_mut(chunk).iter_mut().zip(states) {
                    *pack = signals[state];
                }
            })
        })
    }

    pub fn actuate(&mut self, agent: usize, control: &Lanes) {
        let (model, chunks) = (&*self.model, self.lanes.div_ceil(PACK));
        for (row, &input) in model.seats[agent].inputs.iter().enumerate() {
            // A quiet rollout stands for one with vanishing signals, which no limit touches.
            let (entry, limits) =
                (model.states + input, model.limits.get(input).filter(|_| self.plan.loads != Loads::Quiet));
            for chunk in 0..chunks {
                let (wanted, applied) = (&control.chunk(chunk)[row], &mut self.signals.chunk_mut(chunk)[entry]);
                let Some(&[size, ramp]) = limits else {
                    *applied = *wanted;
                    continue;
                };
                let last = &self.other.chunk(chunk)[entry].0;
                applied.0 = std::array::from_fn(|lane| {
                    wanted.0[lane].clamp(-size, size).max(last[lane] - ramp).min(last[lane] + ramp)
                });
            }
        }
    }

    /// Draws the loads, meters this tick and moves to the next. A `trace` receives this tick's
    /// [x; u; w] in the first lane.
    pub fn step(&mut self, trace: Option<&mut Vec<f64>>) {
        self.disturbances.advance(&self.model, self.tick);
        if self.plan.marks.get(self.sums.len()) == Some(&self.tick) {
            self.sums.push(Lanes::zeros(self.model.meters.count(), self.lanes));
        }
        dispatch!(self.level, simd => self.step_chunks(simd, trace));
        self.tick += 1;
    }

    #[inline(always)]
    fn step_chunks<S: Simd>(&mut self, simd: S, trace: Option<&mut Vec<f64>>) {
        let (model, chunks, linear) = (&*self.model, self.lanes.div_ceil(PACK), self.plan.loads != Loads::Quiet);
        // A small plant does one chunk from end to end, while that is in the nearest cache.
        let group = if model.states <= 64 { 1 } else { chunks };
        for group in (0..chunks).step_by(group).map(|first| first..first + group) {
            for chunk in group.clone() {
                self.disturbances.draw(
                    simd,
                    model,
                    chunk,
                    &mut self.signals.chunk_mut(chunk)[model.states + model.inputs..],
                );
            }
            if let Some(sums) = self.sums.last_mut() {
                model.meters.add(simd, group.clone(), &self.signals, linear, &mut self.scratch, sums);
            }
            model.dynamics.step(simd, group, &self.signals, &mut self.other, &mut self.scratch);
        }
        if let Some(trace) = trace {
            trace.clear();
            trace.extend(self.signals.chunk(0).iter().map(|pack| pack.0[0]));
        }
        std::mem::swap(&mut self.signals, &mut self.other);
        for chunk in (0..chunks).filter(|_| self.plan.discount < 1.0) {
            self.signals
                .chunk_mut(chunk)
                .iter_mut()
                .for_each(|pack| pack.0 = pack.0.map(|value| value * self.plan.discount));
        }
    }

    pub fn finish(self) -> Ending {
        let (states, inputs) = (self.model.states, self.model.inputs);
        let kept = (0..self.lanes).step_by(if self.plan.paired { 2 } else { 1 }).filter(|_| self.plan.keep);
        let last = |lane| {
            (0..states + inputs)
                .map(|row| if row < states { &self.signals } else { &self.other }.get(row, lane))
                .collect()
        };
        Ending { states: kept.map(last).collect(), lanes: self.lanes, sums: self.sums }
    }
}
