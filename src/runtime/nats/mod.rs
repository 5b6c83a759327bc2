//! The same tasks across hosts, with NATS in place of the channels between processes.
//!
//! NATS delivers at most once, so nothing here tries to mend a batch. Nodes keep nothing between
//! batches: the driver hands each role what it saved last, and starts a batch anew if it stalls.

mod attempt;
mod broker;
mod bus;
mod cluster;
mod driver;
mod node;
mod packet;
mod workers;

use std::time::Duration;

pub use broker::Broker;
pub use bus::Moved;
pub use cluster::Cluster;
pub(super) use cluster::Remote;
pub use node::{Hosting, serve};
pub use packet::Role;
pub use workers::{distribute, work};

use crate::error::{Error, Result};

const HEARTBEAT: Duration = Duration::from_millis(250);
/// Whatever has been silent for this long is taken to have lost its work.
const LAPSE: Duration = Duration::from_secs(2);

fn block_on<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build_local(Default::default());
    let runtime = runtime.map_err(|cause| Error::failed(format!("cannot start the network runtime: {cause}")))?;
    let result = runtime.block_on(future);
    // A worker's job, or a name lookup, must not hold up the exit.
    runtime.shutdown_background();
    result
}

fn heartbeat() -> tokio::time::Interval {
    let mut interval = tokio::time::interval(HEARTBEAT);
    interval.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    interval
}

/// Tells one life of a process from another.
pub fn incarnation() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(std::process::id())
}
