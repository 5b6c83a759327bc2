//! Tells a simulator that has failed by itself from one that an unstable gain has driven out of its range.
//!
//! Learning must try gains that may be unstable, so only the first kind of failure ends a job.

use crate::model::Tick;

/// A rollout ends at this size, before any simulator overflows.
const LARGEST_SIZE: f64 = 1e100;
/// A rollout is running away if it has grown by this factor since it was between a quarter and half as old. Noise
/// that is integrated three times grows by about 30 in that time.
const GROWTH: f64 = 1e3;
/// Younger rollouts grow fast from rest, whatever their gain.
const LEAST_TICKS: Tick = 16;

/// Follows the size of one rollout, which is its largest deviation from the operating point.
#[derive(Clone, Default)]
pub struct RunawayWatch {
    peak: f64,
    /// The peak at the last tick that was a power of two, and at the one before.
    earlier: [f64; 2],
    pub has_ended: bool,
}

impl RunawayWatch {
    #[inline]
    pub fn note(&mut self, tick: Tick, size: f64) {
        self.peak = self.peak.max(size);
        self.has_ended |= size > LARGEST_SIZE;
        if tick.is_power_of_two() {
            self.earlier = [self.peak, if tick >= LEAST_TICKS { self.earlier[0] } else { 0.0 }];
        }
    }

    pub fn is_running_away(&self) -> bool {
        self.earlier[1] > 0.0 && self.peak > GROWTH * self.earlier[1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn runs_away(size: impl Fn(f64) -> f64) -> Option<Tick> {
        let mut watch = RunawayWatch::default();
        (0..5000).find(|&tick| {
            watch.note(tick, size(tick.into()));
            watch.is_running_away()
        })
    }

    #[test]
    fn only_exponential_growth_is_a_runaway() {
        assert_eq!(runs_away(|time| time.powi(3)), None);
        assert_eq!(runs_away(|time| if time < 100.0 { 0.0 } else { 1.0 }), None);
        // 1.1 to the power of 73 is just over a thousand, and tick 32 is the reference from tick 64 on.
        assert_eq!(runs_away(|time| 1.1f64.powf(time)), Some(32 + 73));
    }
}
