//! Annealing. The first epochs are short, with large steps and short rollouts. Later epochs are longer and more precise.

use super::response::{FORGOTTEN, Response};
use super::rounds::LEAST_BATCH;
use super::stopping::SMALL_GAP;
use crate::model::Tick;

/// Each epoch is this many times as long as the one before.
const GROWTH: f64 = 1.25;
/// The limits on the temperature: the share of the Lagrangian that the noise of the iterates may cost.
const HOTTEST: f64 = 0.06;
const COLDEST: f64 = 0.006;
/// A rollout misses at most this share of the response to a change of the gain.
const MOST_MISSED: f64 = 0.01;
/// A rollout lasts at least the response's lifetime divided by this number, however faint the slowest mode is. The
/// lifetime is 14 time constants.
const HORIZONS_PER_LIFETIME: Tick = 10;
/// A horizon keeps at least this share of the last horizon, since a gain drifts towards slow modes as soon as its
/// rollouts cannot see them.
const HORIZON_KEPT: f64 = 0.8;

/// The rollouts of the next epoch, after an epoch that has lowered the cost by the share `fall`. While the cost falls
/// fast, no more precision is needed.
pub fn next_length(rollouts: usize, fall: f64) -> usize {
    if fall > HOTTEST { rollouts } else { (rollouts as f64 * GROWTH) as usize }
}

/// The rollouts for the steps of an epoch, given the number `wanted` and the budget `left`. The last epoch takes all
/// that is left.
pub fn affordable(wanted: usize, left: u64, overhead: &dyn Fn(usize) -> usize) -> Option<usize> {
    let total = |rollouts: usize| (rollouts + overhead(rollouts)) as u64;
    if total(wanted) + total(LEAST_BATCH.max(wanted / 2)) <= left {
        return Some(wanted);
    }
    // An epoch that is much shorter than wanted would only add noise.
    (LEAST_BATCH.max(wanted / 4)..=2 * wanted).rev().find(|&rollouts| total(rollouts) <= left)
}

/// The share of the Lagrangian that the noise of the iterates may cost, in an epoch of `rollouts`.
pub fn temperature(rollouts: usize) -> f64 {
    (HOTTEST * LEAST_BATCH as f64 / rollouts as f64).max(COLDEST)
}

/// The ticks of a rollout, if the cost is the share `gap` above the optimum and the horizon was `last`. The part of the
/// response that a rollout misses biases the gradient. So that part falls with the square of the gap, down to
/// [`FORGOTTEN`] where learning may stop.
pub fn horizon(response: &Response, gap: f64, last: Tick) -> Tick {
    let missed = FORGOTTEN * (gap / SMALL_GAP).powi(2).max(1.0);
    let least = (response.lifetime() / HORIZONS_PER_LIFETIME).max((HORIZON_KEPT * f64::from(last)) as Tick);
    response.horizon(missed.min(MOST_MISSED)).max(least)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::response;

    #[test]
    fn rollouts_are_short_while_the_gap_is_wide_and_shrink_only_slowly() {
        let response = response(0.99, 1);
        let missed = |gap: f64| 0.99f64.powi(horizon(&response, gap, 0) as i32 / 2);
        for (gap, share) in [(1.0, 0.01), (0.004, 0.004), (0.0, 0.001)] {
            assert!((missed(gap) / share - 1.0).abs() < 0.02, "{gap}");
        }
        assert_eq!(horizon(&response, 1.0, 10_000), 8000);
    }

    #[test]
    fn the_last_epoch_takes_what_is_left_unless_that_is_a_scrap() {
        assert_eq!(
            [5000, 1500, 700, 300].map(|left| affordable(1000, left, &|_| 100)),
            [Some(1000), Some(1400), Some(600), None]
        );
    }
}
