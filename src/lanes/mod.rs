//! Many rollouts side by side. A lane is one rollout; a pack is one value in eight lanes.
//!
//! No kernel mixes lanes, so a rollout's result does not depend on which block or thread ran it.

mod kernels;
mod random;
mod set;

use std::collections::VecDeque;
use std::sync::Arc;

pub use fearless_simd::{Level, Simd, SimdBase, dispatch, f64x8};
pub use kernels::{Panels, add_squares, add_weighted_squares, masked_dot};
pub use random::{Key, Purpose, Streams};
pub use set::LaneSet;

pub const PACK: usize = 8;
use serde::{Deserialize, Serialize};

/// The most rollouts that one frame carries.
pub const MOST_LANES: usize = 128;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[repr(align(64))]
pub struct Pack(pub [f64; PACK]);

/// A vector for each lane. The rows of each eight lanes (a chunk) lie together, to stay in cache.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lanes {
    rows: usize,
    packs: Vec<Pack>,
}

impl Lanes {
    pub fn zeros(rows: usize, lanes: usize) -> Self {
        Self { rows, packs: vec![Pack::default(); rows * lanes.div_ceil(PACK)] }
    }

    pub fn has_shape(&self, rows: usize, lanes: usize) -> bool {
        self.rows == rows && self.packs.len() == rows * lanes.div_ceil(PACK)
    }

    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    pub fn chunk(&self, chunk: usize) -> &[Pack] {
        &self.packs[chunk * self.rows..][..self.rows]
    }

    #[inline(always)]
    pub fn chunk_mut(&mut self, chunk: usize) -> &mut [Pack] {
        &mut self.packs[chunk * self.rows..][..self.rows]
    }

    #[inline]
    pub fn get(&self, row: usize, lane: usize) -> f64 {
        self.chunk(lane / PACK)[row].0[lane % PACK]
    }

    #[inline]
    pub fn set(&mut self, row: usize, lane: usize, value: f64) {
        self.chunk_mut(lane / PACK)[row].0[lane % PACK] = value;
    }
}

/// Buffers that are sent away, and used again once every receiver has let go of them.
pub struct Pool {
    blank: Lanes,
    /// Newest first.
    buffers: VecDeque<Arc<Lanes>>,
}

impl Pool {
    pub fn new(rows: usize, lanes: usize) -> Self {
        Self { blank: Lanes::zeros(rows, lanes), buffers: VecDeque::new() }
    }

    /// Lets `fill` overwrite a free buffer, and shares it.
    #[inline(always)]
    pub fn share(&mut self, fill: impl FnOnce(&mut Lanes)) -> Arc<Lanes> {
        let free = self.buffers.iter().rposition(|buffer| Arc::strong_count(buffer) == 1);
        let reused = free.and_then(|index| self.buffers.remove(index));
        let mut buffer = reused.unwrap_or_else(|| Arc::new(self.blank.clone()));
        fill(Arc::make_mut(&mut buffer));
        self.buffers.push_front(buffer.clone());
        buffer
    }
}

/// Each instruction set that this processor has.
#[cfg(test)]
fn levels() -> Vec<Level> {
    let mut levels = vec![Level::new(), Level::baseline()];
    #[cfg(target_arch = "x86_64")]
    levels.extend(
        [Level::new().as_avx2().map(Level::Avx2), Level::new().as_sse4_2().map(Level::Sse4_2)].into_iter().flatten(),
    );
    levels.dedup_by_key(|level| std::mem::discriminant(level));
    levels
}
