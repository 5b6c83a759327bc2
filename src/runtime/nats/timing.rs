//! The wall clock of a process on the broker: its event loop, its heartbeat and its timeouts.

use std::time::Duration;

use crate::error::{Error, Result};

pub const HEARTBEAT: Duration = Duration::from_millis(250);
/// Whatever has been silent for this long is taken to have lost its work.
pub const SILENCE_LIMIT: Duration = Duration::from_secs(2);
/// A worker drops the jobs of a dispatcher that has been silent for this long. Dropping wastes more than handing out again.
pub const DISPATCHER_SILENCE_LIMIT: Duration = Duration::from_secs(4);

pub fn block_on<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build_local(Default::default());
    let runtime = runtime.map_err(|cause| Error::failed(format!("cannot start the network runtime: {cause}")))?;
    let result = runtime.block_on(future);
    // A worker's job, or a name lookup, must not hold up the exit.
    runtime.shutdown_background();
    result
}

pub fn heartbeat() -> tokio::time::Interval {
    let mut interval = tokio::time::interval(HEARTBEAT);
    interval.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    interval
}

/// The pause before a further try to reach the broker. It doubles up to [`SILENCE_LIMIT`], and is spread so that the clients of a
/// broker that restarts do not all come at once.
pub fn back_off(failures: usize) -> Duration {
    let spread = 0.5 + (incarnation() % 1000) as f64 / 2000.0;
    (HEARTBEAT / 4 * (1 << failures.min(8))).min(SILENCE_LIMIT).mul_f64(spread)
}

/// A random number that tells a restarted process from the one before it.
pub fn incarnation() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(std::process::id())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_between_tries_grows_to_a_limit() {
        assert!(back_off(1) <= HEARTBEAT / 2 && back_off(3) > back_off(1));
        assert!((SILENCE_LIMIT / 2..=SILENCE_LIMIT).contains(&back_off(usize::MAX)));
    }
}
