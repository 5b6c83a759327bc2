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
    model: Arc<Model>,
    plan: Arc<Plan>,
    level: Level,
    lanes: usize,
    tick: Tick,
    /// [x; u; w].
    signals: Lanes,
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
            scratch: vec![Pack::default(); model.states.max(model.meters.scratch())],
            disturbances: Disturbances::new(&model, &plan, rollouts),
            sensors: model.seats.iter().map(|seat| Pool::new(seat.states.len(), lanes)).collect(),
            sums: Vec::new(),
            model,
            plan,
        }
    }

    pub(super) fn place(&mut self, lane: usize, state: &[f64]) {
        state.iter().enumerate().for_each(|(row, &value)| self.signals.set(row, lane, value));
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
        for chunk in 0..self.lanes.div_ceil(PACK) {
            let inputs = &mut self.signals.chunk_mut(chunk)[self.model.states..];
            for (pack, &input) in control.chunk(chunk).iter().zip(&self.model.seats[agent].inputs) {
                inputs[input] = *pack;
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
    fn step_chunks<S: Simd>(&mut self, simd: S, mut trace: Option<&mut Vec<f64>>) {
        let (model, linear) = (&*self.model, self.plan.loads != Loads::Quiet);
        for chunk in 0..self.lanes.div_ceil(PACK) {
            let signals = self.signals.chunk_mut(chunk);
            self.disturbances.draw(simd, model, chunk, &mut signals[model.states + model.inputs..]);
            if let Some(trace) = trace.take() {
                trace.clear();
                trace.extend(signals.iter().map(|pack| pack.0[0]));
            }
            if let Some(sums) = self.sums.last_mut() {
                model.meters.add(simd, signals, linear, &mut self.scratch, sums.chunk_mut(chunk));
            }
            let next = &mut self.scratch[..model.states];
            model.step.multiply(simd, signals, next);
            if self.plan.discount < 1.0 {
                next.iter_mut().for_each(|pack| pack.0 = pack.0.map(|value| value * self.plan.discount));
            }
            signals[..model.states].copy_from_slice(next);
        }
    }

    pub fn finish(self) -> Ending {
        let kept = (0..self.lanes).step_by(if self.plan.paired { 2 } else { 1 }).filter(|_| self.plan.keep);
        let states = kept.map(|lane| (0..self.model.states).map(|row| self.signals.get(row, lane)).collect()).collect();
        Ending { lanes: self.lanes, sums: self.sums, states }
    }
}
