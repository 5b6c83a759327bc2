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
mod timing;
mod workers;

pub use broker::Broker;
pub use bus::Moved;
pub use cluster::Cluster;
pub use node::{Hosting, serve};
pub use packet::Role;
#[cfg(any(clippy, fuzzing))]
pub use packet::{Assembler, HEADER_BYTES};
pub use timing::incarnation;
pub use workers::{distribute, work};
