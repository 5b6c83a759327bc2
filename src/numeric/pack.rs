//! Packs and sets of lanes. A lane is one rollout, and a pack is one value in eight lanes, which a vector instruction
//! works on.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub, SubAssign};

use serde::{Deserialize, Serialize};

pub const PACK: usize = 8;

/// The most rollouts that one frame carries.
pub const MOST_LANES: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[repr(align(64))]
pub struct Pack(pub [f64; PACK]);

/// A derived `Default` would not be inlined.
impl Default for Pack {
    #[inline(always)]
    fn default() -> Self {
        Self([0.0; PACK])
    }
}

/// One row of `N` chunks that are worked on together.
pub type Wide<const N: usize> = [Pack; N];

/// Some of a block's lanes, such as those in which a message arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LaneSet(u128);

impl LaneSet {
    pub const NONE: Self = Self(0);

    #[inline(always)]
    pub fn first(lanes: usize) -> Self {
        Self(if lanes >= MOST_LANES { u128::MAX } else { (1 << lanes) - 1 })
    }

    #[inline(always)]
    pub fn of_chunks(bits: [u8; MOST_LANES / PACK]) -> Self {
        Self(u128::from_le_bytes(bits))
    }

    pub fn single(lane: usize) -> Self {
        Self(1 << lane)
    }

    /// One bit for each lane of a chunk.
    #[inline(always)]
    pub fn chunk(&self, chunk: usize) -> u8 {
        self.0.to_le_bytes()[chunk]
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn count(self) -> u64 {
        self.0.count_ones().into()
    }

    /// This is quicker than [`Self::iter`], since it works on one word at a time.
    #[inline(always)]
    pub fn for_each(self, mut work: impl FnMut(usize)) {
        for (first, mut word) in [(0, self.0 as u64), (64, (self.0 >> 64) as u64)] {
            while word != 0 {
                work(first + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
    }

    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let lane = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
            self.0 &= self.0 - 1;
            Some(lane)
        })
    }
}

impl FromIterator<usize> for LaneSet {
    fn from_iter<I: IntoIterator<Item = usize>>(lanes: I) -> Self {
        lanes.into_iter().fold(Self::NONE, |set, lane| set | Self::single(lane))
    }
}

impl BitAnd for LaneSet {
    type Output = Self;
    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for LaneSet {
    type Output = Self;
    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Sub for LaneSet {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl BitOrAssign for LaneSet {
    #[inline(always)]
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl SubAssign for LaneSet {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}
