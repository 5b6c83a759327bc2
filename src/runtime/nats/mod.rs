//! The same tasks across hosts, with NATS in place of the channels between processes.
//!
//! NATS delivers at most once, so nothing here tries to mend a batch. Nodes keep nothing between batches: the
//! supervisor hands each role what it saved last, and starts a batch anew if it stalls.

mod attempt;
mod broker;
mod bus;
mod cluster;
mod dispatcher;
mod network_cache;
mod node;
mod packet;
mod pool;
mod publisher;
mod roster;
mod supervisor;
mod timing;
mod tls;
mod worker;

pub use broker::Broker;
pub use cluster::Cluster;
pub use node::{NodeConfig, serve};
#[cfg(any(clippy, fuzzing))]
pub use packet::{Assembler, HEADER_BYTES};
pub use packet::{Role, escaped};
pub use pool::{SharedNetwork, WorkerPool};
pub use timing::incarnation;
pub use worker::{JobHandlers, work};
