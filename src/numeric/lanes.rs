//! Many rollouts side by side. A lane is one rollout; a pack is one value in eight lanes.
//!
//! No kernel mixes lanes, so a rollout's result does not depend on which block or thread ran it.

use std::collections::VecDeque;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::instructions::Simd;
use super::pack::{LaneSet, PACK, Pack, Wide};
use super::vector::Floats;

/// A vector for each lane. Eight lanes form a chunk, whose rows lie together so that they stay in cache.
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

    pub fn of_one_lane(values: &[f64]) -> Self {
        let mut lanes = Self::zeros(values.len(), 1);
        values.iter().enumerate().for_each(|(row, &value)| lanes.set(row, 0, value));
        lanes
    }

    /// Takes the values of `other` in the `chosen` lanes.
    pub fn copy_lanes(&mut self, other: &Self, chosen: LaneSet) {
        for row in 0..self.rows {
            chosen.for_each(|lane| self.set(row, lane, other.get(row, lane)));
        }
    }

    pub fn first_lane(&self) -> Vec<f64> {
        (0..self.rows).map(|row| self.get(row, 0)).collect()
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

    /// Brings the values into the cache. They are read in order, so that the processor prefetches far ahead.
    #[inline(always)]
    pub fn fetch(&self) {
        let mut bits = 0;
        for pack in &self.packs {
            bits |= pack.0[0].to_bits();
        }
        std::hint::black_box(bits);
    }

    /// The first `ROWS` rows of each chunk.
    #[inline(always)]
    pub fn fronts<const ROWS: usize>(&self) -> impl Iterator<Item = &[Pack; ROWS]> {
        let (mut packs, rows) = (&self.packs[..], self.rows.max(ROWS));
        std::iter::from_fn(
            #[inline(always)]
            move || packs.split_off(..rows)?.first_chunk(),
        )
    }

    /// Copies `N` chunks, from `first` on, to the front of `wide`. Returns the rest of `wide`.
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

    /// Sets `N` chunks, from `first` on, to those of `base` plus the front of `changes`. Returns the rest of `changes`.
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

/// Buffers that are sent away, and used again once every receiver has let go of them. A block of rollouts stays on one
/// thread, so the reference counts need not be atomic.
pub struct BufferPool {
    newest: Rc<Lanes>,
    /// The oldest buffer comes first.
    older: VecDeque<Rc<Lanes>>,
}

impl BufferPool {
    pub fn new(rows: usize, lanes: usize) -> Self {
        Self { newest: Lanes::zeros(rows, lanes).into(), older: VecDeque::new() }
    }

    /// Makes a free buffer the newest, and returns it. The buffer holds stale values.
    #[inline(always)]
    pub fn renew(&mut self) -> &mut Lanes {
        let is_free = |buffer: &Rc<Lanes>| Rc::strong_count(buffer) == 1;
        match self.older.front_mut() {
            _ if is_free(&self.newest) => {}
            Some(oldest) if is_free(oldest) => {
                std::mem::swap(oldest, &mut self.newest);
                if self.older.len() > 1 {
                    self.older.rotate_left(1);
                }
            }
            _ => {
                let reused = self.older.iter().position(is_free).and_then(|index| self.older.remove(index));
                let free = reused.unwrap_or_else(|| Lanes::clone(&self.newest).into());
                self.older.push_back(std::mem::replace(&mut self.newest, free));
            }
        }
        self.newest_mut()
    }

    #[inline(always)]
    pub fn newest(&self) -> &Lanes {
        &self.newest
    }

    /// The buffer to fill. Call this only between [`Self::renew`] and [`Self::share`].
    #[inline(always)]
    pub fn newest_mut(&mut self) -> &mut Lanes {
        Rc::get_mut(&mut self.newest).expect("a buffer is filled before it is shared")
    }

    #[inline(always)]
    pub fn share(&self) -> Rc<Lanes> {
        self.newest.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_held_buffer_keeps_its_values_and_a_free_one_is_used_again() {
        let (mut pool, mut held) = (BufferPool::new(1, 1), VecDeque::new());
        pool.renew().set(0, 0, -1.0);
        let pinned = pool.share();
        for tick in 0..100 {
            pool.renew().set(0, 0, f64::from(tick));
            held.push_back(pool.share());
            if held.len() > 3 {
                assert_eq!(held.pop_front().unwrap().get(0, 0), f64::from(tick - 3));
            }
        }
        assert_eq!((pinned.get(0, 0), 1 + pool.older.len()), (-1.0, 5));
    }
}
