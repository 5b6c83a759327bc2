//! Many rollouts side by side. A lane is one rollout; a pack is one value in eight lanes.
//!
//! No kernel mixes lanes, so a rollout's result does not depend on which block or thread ran it.

use serde::{Deserialize, Serialize};

use super::instructions::Simd;
use super::pack::{PACK, Pack, Wide};
use super::vector::Floats;

/// A vector for each lane. The rows of each eight lanes (a chunk) lie together, to stay in cache.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Lanes {
    pub(super) rows: usize,
    pub(super) packs: Vec<Pack>,
}

/// Gives a microgrid's one input and four states straight-line code.
macro_rules! with_rows {
    ($count:expr, $rows:ident => $body:expr) => {
        match $count {
            1 => {
                let $rows = 1;
                $body
            }
            4 => {
                let $rows = 4;
                $body
            }
            $rows => $body,
        }
    };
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

    /// Brings it into the cache. In this order, the processor fetches far ahead.
    #[inline(always)]
    pub fn fetch(&self) {
        let mut bits = 0;
        for pack in &self.packs {
            bits |= pack.0[0].to_bits();
        }
        std::hint::black_box(bits);
    }

    /// The first `ROWS` of each chunk.
    #[inline(always)]
    pub fn fronts<const ROWS: usize>(&self) -> impl Iterator<Item = &[Pack; ROWS]> {
        let (mut packs, rows) = (&self.packs[..], self.rows.max(ROWS));
        std::iter::from_fn(
            #[inline(always)]
            move || packs.split_off(..rows)?.first_chunk(),
        )
    }

    /// Copies `N` chunks, from `first` on, to the front of `wide`, and returns the rest of that.
    #[inline(always)]
    pub fn read<'a, const N: usize>(&self, first: usize, wide: &'a mut [Wide<N>]) -> &'a mut [Wide<N>] {
        with_rows!(self.rows, rows => {
            let (packs, (front, rest)) = (&self.packs[first * rows..][..N * rows], wide.split_at_mut(rows));
            for (row, wide) in front.iter_mut().enumerate() {
                for (chunk, pack) in wide.iter_mut().enumerate() {
                    *pack = packs[chunk * rows + row];
                }
            }
            rest
        })
    }

    /// Sets `N` chunks, from `first` on, to those of `base` plus the front of `changes`, and returns the
    /// rest of these.
    #[inline(always)]
    pub fn write_sum<'a, S: Simd, const N: usize>(
        &mut self,
        simd: S,
        first: usize,
        base: &Self,
        changes: &'a [Wide<N>],
    ) -> &'a [Wide<N>] {
        with_rows!(self.rows, rows => {
            let (sums, base) = (&mut self.packs[first * rows..][..N * rows], &base.packs[first * rows..][..N * rows]);
            let (front, rest) = changes.split_at(rows);
            for (row, wide) in front.iter().enumerate() {
                for (chunk, change) in wide.iter().enumerate() {
                    sums[chunk * rows + row] = (Floats::of(simd, &base[chunk * rows + row]) + Floats::of(simd, change)).pack();
                }
            }
            rest
        })
    }

    #[inline(always)]
    pub fn packs_mut(&mut self) -> &mut [Pack] {
        &mut self.packs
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
