//! Drives the agents and the grid as tokio tasks that share nothing but channels, in this process or
//! across hosts.
//!
//! A batch of rollouts is a pure function of what the roles had saved before it. So a batch that a
//! lost frame or a dead process broke off can be run again, and a checkpoint gives the same result.

mod agent_task;
mod backend;
mod block_tasks;
pub mod briefing;
#[cfg(feature = "nats")]
mod built;
mod engine;
mod grid_task;
mod hosts;
mod launch;
mod local;
mod mailbox;
#[cfg(feature = "nats")]
pub mod nats;
mod resting;
#[cfg(feature = "nats")]
mod share;
mod snapshot;
mod steered;
mod stepped;
mod stepper;
mod threads;
mod unbroken;
mod wiring;

pub use backend::{SharedTrace, Trace};
pub use engine::Engine;
pub use hosts::{Hosts, Moved};
pub use launch::{Runtime, steered};
pub use snapshot::{Elapsed, Snapshot};
pub use steered::{Helm, Steered, Steering};
pub use stepper::{LinkStatus, Stepper};
pub use unbroken::run_unbroken;
