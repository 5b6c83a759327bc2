//! The wall clock of a process on the broker: its event loop, its heartbeat and its lives.

use std::time::Duration;

use crate::error::{Error, Result};

pub const HEARTBEAT: Duration = Duration::from_millis(250);
/// Whatever has been silent for this long is taken to have lost its work.
pub const LAPSE: Duration = Duration::from_secs(2);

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

/// Tells one life of a process from another.
pub fn incarnation() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(std::process::id())
}
