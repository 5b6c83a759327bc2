//! Time, which is counted in ticks.

use crate::numeric::round_off;

/// A count of ticks, or the number of one.
pub type Tick = u32;

pub const MOST_TICKS: Tick = 1_000_000_000;

pub fn nearest_tick(seconds: f64, dt: f64) -> Tick {
    (seconds / dt).round() as Tick
}

/// Rounds a delay up to whole ticks. 0.3 / 0.1 is a hair off 3, and must not become 4.
pub fn whole_ticks(delay: f64) -> Tick {
    (delay * (1.0 - 1e-12)).ceil() as Tick
}

/// The time of a tick, without the round-off of 3 × 0.1.
pub fn seconds_at(tick: Tick, dt: f64) -> f64 {
    let rate = dt.recip();
    if rate.fract() == 0.0 { f64::from(tick) / rate } else { round_off(f64::from(tick) * dt) }
}
