//! The seam between a block of rollouts and what moves its plant: Tieline's own physics, or a simulator outside.

use std::ops::Range;
use std::sync::Arc;

use super::loads::Disturbances;
use super::setup::Setup;
use super::state::BlockState;
use super::tile::Tile;
use crate::error::Result;
use crate::model::Tick;
use crate::numeric::{Beside, InstructionSet, Lanes, PACK, Pack, Simd};
use crate::protocol::{Loads, Plan};

/// So many chunks are stepped together, where a register holds half a pack or more. Fewer would leave the multipliers
/// waiting for their own results, and for the indices that lead to each row.
const CHUNKS_AT_ONCE: usize = 3;

/// A [`Simulator`](crate::model::Simulator) that works on the block's own buffers, so that nothing need be copied.
pub trait BlockSimulator {
    /// Writes the first state. A simulator that offers saved states begins each lane from its start, if it has one.
    fn reset(&mut self, signals: &mut BlockSignals, starts: &[&[f64]]) -> Result<()>;

    /// Meters each tile, and writes the next state.
    fn step(&mut self, signals: &mut BlockSignals) -> Result<()>;

    /// Begins a tick: trips and restores the lines and the units whose time it is.
    fn apply_trips(&mut self, _: &mut BlockSignals) {}

    /// Goes on under the setup that the signals now have.
    fn amend(&mut self, _: &mut BlockSignals) {}

    /// The lowest and the highest Δf so far, if the simulator follows the frequencies itself.
    fn frequency_range(&self, _lane: usize) -> Option<[f64; 2]> {
        None
    }

    fn finish(self: Box<Self>, signals: &mut BlockSignals) -> SimulatorResult;
}

/// What a simulator leaves after a block's last tick.
#[derive(Default)]
pub struct SimulatorResult {
    /// The gauges of each frequency, if the simulator has followed them.
    pub gauges: Vec<Lanes>,
    /// The readings of each microgrid's units, if the plan asks for them.
    pub wear: Vec<Lanes>,
    /// The last state of each draw of the noise, if the plan keeps those.
    pub carried: Vec<Vec<f64>>,
}

/// The states, controls, loads and meters of a block.
pub struct BlockSignals {
    pub setup: Arc<Setup>,
    pub plan: Arc<Plan>,
    pub level: InstructionSet,
    pub first_rollout: usize,
    pub lanes: usize,
    pub tick: Tick,
    pub state: BlockState,
    pub disturbances: Disturbances,
    /// The meters, for each segment begun so far.
    pub sums: Vec<Lanes>,
    scratch: Vec<Pack>,
}

impl BlockSignals {
    pub fn at_rest(setup: Arc<Setup>, plan: Arc<Plan>, rollouts: Range<usize>) -> Self {
        let scratch = |tile: &Tile| (tile.width + tile.scratch()) * if tile.is_dense() { CHUNKS_AT_ONCE } else { 1 };
        Self {
            level: InstructionSet::new(),
            first_rollout: rollouts.start,
            lanes: rollouts.len(),
            tick: 0,
            state: BlockState::at_rest(&setup.groups, &setup.subsystems, rollouts.len()),
            disturbances: Disturbances::new(&setup.loads, &plan, rollouts),
            sums: Vec::new(),
            scratch: vec![Pack::default(); setup.tiles.iter().map(scratch).max().unwrap_or(0)],
            setup,
            plan,
        }
    }

    /// Writes one lane's [x; u] to the front of `signals`.
    pub fn copy_lane(&self, lane: usize, signals: &mut [f64]) {
        let (x, u) = signals.split_at_mut(self.setup.states);
        self.state.read_lane(&self.setup.groups, &self.setup.subsystems, lane, x, u);
    }

    /// Meters a tile, and `moves` it by the stored step.
    #[inline(always)]
    pub fn step_tile<S: Simd>(&mut self, simd: S, index: usize, moves: bool) {
        let tile = &self.setup.tiles[index];
        let chunks = self.lanes.div_ceil(PACK);
        let mut first = 0;
        self.state.next[tile.groups.clone()].iter_mut().for_each(|next| _ = next.renew());
        // Several tiles do not fit the cache together.
        if self.setup.tiles.len() > 1 {
            self.state.next[tile.groups.clone()].iter().for_each(|next| next.newest().fetch());
            tile.sources.iter().for_each(|&source| self.state.now[source].fetch());
            tile.controllers.iter().for_each(|&source| self.state.controls[source].fetch());
        }
        if const { 2 * S::F64_LANES >= PACK } && tile.is_dense() {
            while first + CHUNKS_AT_ONCE <= chunks {
                self.step_chunks::<S, CHUNKS_AT_ONCE>(simd, index, first, moves);
                first += CHUNKS_AT_ONCE;
            }
        }
        for chunk in first..chunks {
            self.step_chunks::<S, 1>(simd, index, chunk, moves);
        }
    }

    #[inline(always)]
    fn step_chunks<S: Simd, const N: usize>(&mut self, simd: S, tile: usize, first: usize, moves: bool) {
        let (tile, state) = (&self.setup.tiles[tile], &mut self.state);
        let (signals, scratch) = self.scratch.as_chunks_mut::<N>().0.split_at_mut(tile.width);
        let mut unfilled = &mut *signals;
        for (buffers, sources) in [(&state.now, &tile.sources), (&state.controls, &tile.controllers)] {
            for &source in sources {
                unfilled = buffers[source].read(first, unfilled);
            }
        }
        self.disturbances.read(simd, &tile.channels, first, unfilled);
        if let Some(sums) = self.sums.last_mut() {
            tile.meters.add(simd, signals, self.plan.loads != Loads::Quiet, scratch, sums, first);
        }
        if moves {
            let mut changes = tile.change(simd, signals, scratch);
            for (next, now) in state.next[tile.groups.clone()].iter_mut().beside(&state.now[tile.groups.clone()]) {
                changes = next.newest_mut().write_sum(simd, first, now, changes);
            }
        }
    }
}
