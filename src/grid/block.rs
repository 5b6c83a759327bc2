//! The grid in one block of rollouts.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::loads::Disturbances;
use super::physics::Physics;
use super::tile::Tile;
use crate::model::Tick;
use crate::numeric::{Beside, Lanes, Level, PACK, Pack, Pool, Simd, dispatch};
use crate::protocol::{Loads, Plan};

/// The chunks that are stepped together where a register holds a whole pack. Fewer would leave the
/// multipliers waiting for their own results.
const ABREAST: usize = 3;

/// In each tick: a measurement for each agent, a control from each, then one step.
pub struct Block {
    pub(super) physics: Arc<Physics>,
    plan: Arc<Plan>,
    pub(super) level: Level,
    lanes: usize,
    tick: Tick,
    /// For each agent: its state, which is also its measurement, and its control as applied.
    states: Vec<Rc<Lanes>>,
    controls: Vec<Rc<Lanes>>,
    next_states: Vec<Pool>,
    scratch: Vec<Pack>,
    disturbances: Disturbances,
    /// The meters, for each segment begun so far.
    sums: Vec<Lanes>,
}

/// What is left of a block after its last tick.
pub struct BlockResult {
    pub(super) lanes: usize,
    pub(super) sums: Vec<Lanes>,
    /// The last [x; u] of each draw, if the plan keeps them.
    pub(super) states: Vec<Vec<f64>>,
}

impl Block {
    pub(super) fn new(physics: Arc<Physics>, plan: Arc<Plan>, rollouts: Range<usize>) -> Self {
        let lanes = rollouts.len();
        let subsystems = physics.subsystems.iter();
        let next_states: Vec<_> =
            subsystems.clone().map(|subsystem| Pool::new(subsystem.states.len(), lanes)).collect();
        let scratch = |tile: &Tile| (tile.width + tile.scratch()) * if tile.is_dense() { ABREAST } else { 1 };
        Self {
            level: Level::new(),
            lanes,
            tick: 0,
            states: next_states.iter().map(Pool::share).collect(),
            controls: subsystems.map(|subsystem| Lanes::zeros(subsystem.inputs.len(), lanes).into()).collect(),
            next_states,
            scratch: vec![Pack::default(); physics.tiles.iter().map(scratch).max().unwrap_or(0)],
            disturbances: Disturbances::new(&physics, &plan, rollouts),
            sums: Vec::new(),
            physics,
            plan,
        }
    }

    /// Starts each lane from an [x; u].
    pub(super) fn place(&mut self, starts: &[&[f64]]) {
        for (agent, subsystem) in self.physics.subsystems.iter().enumerate() {
            let states = self.next_states[agent].renew();
            let controls = Rc::make_mut(&mut self.controls[agent]);
            for (lane, start) in starts.iter().enumerate() {
                let (x, u) = start.split_at(self.physics.states);
                subsystem.states.iter().enumerate().for_each(|(row, &state)| states.set(row, lane, x[state]));
                subsystem.inputs.iter().enumerate().for_each(|(row, &input)| controls.set(row, lane, u[input]));
            }
            self.states[agent] = self.next_states[agent].share();
        }
    }

    /// Writes one lane's [x; u] to the front of `signals`.
    fn copy_lane(&self, lane: usize, signals: &mut [f64]) {
        let (x, u) = signals.split_at_mut(self.physics.states);
        for (subsystem, (states, controls)) in
            self.physics.subsystems.iter().beside(self.states.iter().beside(&self.controls))
        {
            subsystem
                .states
                .iter()
                .beside(states.chunk(lane / PACK))
                .for_each(|(&state, pack)| x[state] = pack.0[lane % PACK]);
            subsystem
                .inputs
                .iter()
                .beside(controls.chunk(lane / PACK))
                .for_each(|(&input, pack)| u[input] = pack.0[lane % PACK]);
        }
    }

    pub fn tick(&self) -> Tick {
        self.tick
    }

    /// The sum so far of all agents' meters of one quantity, in the first lane.
    pub fn total(&self, quantity: usize) -> f64 {
        let agents = self.physics.subsystems.len();
        self.sums.last().map_or(0.0, |sums| (0..agents).map(|agent| sums.get(quantity * agents + agent, 0)).sum())
    }

    pub fn is_done(&self) -> bool {
        self.tick >= self.plan.ticks()
    }

    #[inline]
    pub fn measure(&self, agent: usize) -> Rc<Lanes> {
        self.states[agent].clone()
    }

    #[inline]
    pub fn actuate(&mut self, agent: usize, control: Rc<Lanes>) {
        // A quiet rollout stands for one with vanishing signals, which no limit touches.
        match self.physics.limits.is_empty() || self.plan.loads == Loads::Quiet {
            true => self.controls[agent] = control,
            false => self.actuate_within_limits(agent, &control),
        }
    }

    fn actuate_within_limits(&mut self, agent: usize, control: &Lanes) {
        let applied = Rc::make_mut(&mut self.controls[agent]);
        for (row, &input) in self.physics.subsystems[agent].inputs.iter().enumerate() {
            let [size, ramp] = self.physics.limits[input];
            for chunk in 0..self.lanes.div_ceil(PACK) {
                for (last, wanted) in applied.chunk_mut(chunk)[row].0.iter_mut().beside(control.chunk(chunk)[row].0) {
                    *last = wanted.clamp(-size, size).max(*last - ramp).min(*last + ramp);
                }
            }
        }
    }

    /// Draws the loads, meters this tick and moves to the next. A `trace` receives this tick's
    /// [x; u; w] in the first lane.
    pub fn step(&mut self, trace: Option<&mut Vec<f64>>) {
        let physics = &*self.physics;
        if self.plan.marks.get(self.sums.len()) == Some(&self.tick) {
            self.sums.push(Lanes::zeros(physics.quantities * physics.subsystems.len(), self.lanes));
        }
        dispatch!(self.level, simd => self.disturbances.draw(simd, physics, self.tick));
        if let Some(trace) = trace {
            trace.resize(physics.states + physics.inputs + physics.noise.len(), 0.0);
            self.copy_lane(0, trace);
            dispatch!(self.level, simd => self.disturbances.first_lane(simd, &mut trace[physics.states + physics.inputs..]));
        }
        for tile in 0..physics.tiles.len() {
            dispatch!(self.level, simd => self.step_tile(simd, tile));
        }
        for (state, next) in self.states.iter_mut().beside(&mut self.next_states) {
            if self.plan.discount < 1.0 {
                next.newest_mut()
                    .packs_mut()
                    .iter_mut()
                    .flat_map(|pack| &mut pack.0)
                    .for_each(|value| *value *= self.plan.discount);
            }
            *state = next.share();
        }
        self.tick += 1;
    }

    #[inline(always)]
    fn step_tile<S: Simd>(&mut self, simd: S, index: usize) {
        let tile = &self.physics.tiles[index];
        let chunks = self.lanes.div_ceil(PACK);
        let mut first = 0;
        self.next_states[tile.agents.clone()].iter_mut().for_each(|next| _ = next.renew());
        if const { S::F64_LANES == PACK } && tile.is_dense() {
            while first + ABREAST <= chunks {
                self.step_chunks::<S, ABREAST>(simd, index, first);
                first += ABREAST;
            }
        }
        for chunk in first..chunks {
            self.step_chunks::<S, 1>(simd, index, chunk);
        }
    }

    #[inline(always)]
    fn step_chunks<S: Simd, const N: usize>(&mut self, simd: S, tile: usize, first: usize) {
        let tile = &self.physics.tiles[tile];
        let (signals, scratch) = self.scratch.as_chunks_mut::<N>().0.split_at_mut(tile.width);
        let mut unfilled = &mut *signals;
        for buffers in [&self.states, &self.controls] {
            for &source in &tile.sources {
                unfilled = buffers[source].read(first, unfilled);
            }
        }
        self.disturbances.read(simd, &tile.channels, first, unfilled);
        if let Some(sums) = self.sums.last_mut() {
            tile.meters.add(simd, signals, self.plan.loads != Loads::Quiet, scratch, sums, first);
        }
        let mut changes = tile.change(simd, signals, scratch);
        for (next, state) in self.next_states[tile.agents.clone()].iter_mut().beside(&self.states[tile.agents.clone()])
        {
            changes = next.newest_mut().write_sum(simd, first, state, changes);
        }
    }

    pub fn finish(self) -> BlockResult {
        let kept = (0..self.lanes).step_by(if self.plan.is_paired() { 2 } else { 1 }).filter(|_| self.plan.keep);
        let last = |lane| {
            let mut signals = vec![0.0; self.physics.states + self.physics.inputs];
            self.copy_lane(lane, &mut signals);
            signals
        };
        BlockResult { states: kept.map(last).collect(), lanes: self.lanes, sums: self.sums }
    }
}
