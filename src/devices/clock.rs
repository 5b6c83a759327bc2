//! The site's clock, which counts ticks since 1970.
//!
//! An agent reads the wall clock once, and then goes by the monotonic clock. So a jump of the wall clock does nothing.
//! Whenever a message shows that a neighbour is ahead, the agent catches up. So all agents come to follow the one
//! whose clock is ahead, with no leader and no further messages.

use std::time::{Duration, Instant, SystemTime};

pub struct SiteClock {
    pub dt: f64,
    /// At this `instant`, so many seconds of this `tick` had passed.
    instant: Instant,
    tick: u64,
    seconds: f64,
}

impl SiteClock {
    pub fn new(dt: f64) -> Self {
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        Self { dt, instant: Instant::now(), tick: (wall / dt) as u64, seconds: (wall / dt).fract() * dt }
    }

    pub fn tick(&self) -> u64 {
        self.tick.saturating_add(((self.instant.elapsed().as_secs_f64() + self.seconds) / self.dt) as u64)
    }

    /// The time until this `share` of a `tick` has passed. It is zero if that is in the past.
    pub fn until(&self, tick: u64, share: f64) -> Duration {
        let ticks = (i128::from(tick) - i128::from(self.tick)) as f64 + share;
        Duration::try_from_secs_f64(ticks * self.dt - self.seconds - self.instant.elapsed().as_secs_f64())
            .unwrap_or_default()
    }

    /// Moves to the beginning of a `tick` that a neighbour has reached. Returns how many ticks this leaves out.
    pub fn catch_up(&mut self, tick: u64) -> u64 {
        let Some(left_out) = tick.checked_sub(self.tick().saturating_add(1)) else { return 0 };
        (self.instant, self.tick, self.seconds) = (Instant::now(), tick, 0.0);
        left_out
    }
}
