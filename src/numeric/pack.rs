//! One value in eight rollouts: what a vector instruction works on.

use serde::{Deserialize, Serialize};

pub const PACK: usize = 8;

/// The most rollouts that one frame carries.
pub const MOST_LANES: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[repr(align(64))]
pub struct Pack(pub [f64; PACK]);

/// The derived one is not inlined.
impl Default for Pack {
    #[inline(always)]
    fn default() -> Self {
        Self([0.0; PACK])
    }
}

/// One row of `N` chunks that are worked on together.
pub type Wide<const N: usize> = [Pack; N];
