//! A step in which the rows move on after each batch, and which leads to the mean of that walk's last part.
//!
//! It reaches far along a flat valley and not across it, as a true Newton step would.

use serde::{Deserialize, Serialize};

use super::constants::{LEAST_REACH, LONGEST_STRIDE, PUSH, STRIDE_GROWTH, WALK_AVERAGED, WALK_COST};
use super::readings::finite_or_zero;
use crate::protocol::Update;

/// Each stride is a share of the batch's Newton step, plus a velocity. The first part damps the steep directions, so
/// the velocity builds up only in the flat ones.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Walk {
    stride: f64,
    /// The share of that part which is added to the velocity, and the share of the velocity that a batch leaves.
    push: f64,
    momentum: f64,
    /// Whether the velocity of the last walk goes on.
    goes_on: bool,
}

/// What earlier steps have shown of how fast a walk can be.
#[derive(Clone, Serialize, Deserialize)]
pub struct Pace {
    /// The Newton steps in each batch whose noise would cost [`WALK_COST`].
    affordable: f64,
    longest_stride: f64,
    goes_on: bool,
}

impl Pace {
    pub const UNKNOWN: Self = Self { affordable: 0.0, longest_stride: LONGEST_STRIDE, goes_on: false };

    /// Takes what the noise of one batch would cost in a whole step, as a share of the cost. A walk's noise costs half
    /// its pace times that.
    pub fn note_noise(&mut self, share: f64) {
        // One wild batch is no measure of the next.
        self.affordable = (2.0 * WALK_COST / share).max(self.affordable / 2.0);
    }

    /// The velocity goes on only from the end of a walk. After one that its noise has spoilt, the strides are shorter;
    /// they regain their length slowly.
    pub fn note_walk(&mut self, walk: Walk, is_at_its_end: bool, is_spoilt: bool) {
        self.goes_on = is_at_its_end;
        self.longest_stride = LONGEST_STRIDE.min(walk.stride * if is_spoilt { 0.5 } else { STRIDE_GROWTH });
    }

    /// `None` unless it would get well beyond one step.
    pub fn walk(&self, batches: usize) -> Option<Walk> {
        let stride = self.affordable.min(self.longest_stride);
        // A steady gradient brings the velocity up to so many strides.
        let spare = self.affordable / stride - 1.0;
        let push = (PUSH * stride).min(spare);
        let momentum = if push > 0.0 { 1.0 - push / spare } else { 0.0 };
        let velocities = std::iter::successors(Some(push), |velocity| Some(velocity * momentum + push));
        let reach: f64 = velocities.take(batches).map(|velocity| stride * (1.0 + velocity)).sum();
        (reach > LEAST_REACH).then_some(Walk { stride, push, momentum, goes_on: self.goes_on })
    }
}

impl Walk {
    /// After this `batch`, whose perturbations make a Newton step with these `weights`.
    pub fn stride(self, round: u64, weights: impl Iterator<Item = f64>, batch: usize, batches: usize) -> Update {
        let averaged = (WALK_AVERAGED * batches as f64).ceil() as usize;
        Update::Stride {
            round,
            weights: weights.map(|weight| finite_or_zero(weight * self.stride)).collect(),
            push: self.push as f32,
            momentum: if batch > 0 || self.goes_on { self.momentum as f32 } else { 0.0 },
            share: if batch + averaged >= batches { (averaged as f32).recip() } else { 0.0 },
        }
    }
}
