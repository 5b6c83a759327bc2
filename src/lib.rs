//! Tieline simulates networked microgrids whose controllers talk over unreliable links, and learns
//! those controllers without a model.
//!
//! # What a tick guarantees
//!
//! 1. The grid gives each agent its own state.
//! 2. Each agent sends it on each outgoing link, which drops it, delays it or delivers it at once.
//! 3. An agent acts when it has heard from every incoming link, even if the link has nothing to
//!    deliver. Of each neighbour it uses the state with the newest stamp, until that goes stale.
//! 4. The grid steps when it has every agent's control.
//!
//! Time is virtual, and each random stream is keyed by seed, purpose, place and rollout. So on one
//! kind of processor, neither the number of threads nor their timing changes a result.

mod agent;
mod analysis;
mod cli;
mod coordinator;
mod error;
mod grid;
mod interrupt;
mod lanes;
mod math;
mod network;
mod protocol;
mod report;
mod runtime;
mod scenario;
mod study;

pub use cli::main;
