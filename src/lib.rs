//! Tieline simulates networked microgrids whose controllers talk over unreliable links, and learns
//! those controllers without a model.
//!
//! ```
//! use tieline::{Network, Options};
//!
//! let network = Network::load("mixed")?;
//! let gain = network.solve()?;
//! assert!(network.with_fault("delay,seconds=0.5")?.analyze(&gain)?.is_none(), "it is unstable");
//!
//! let cut = network.with_fault("cut,between=mg2:mg3,from=6.5,until=14")?;
//! assert_eq!(cut.simulate(&gain, &Options::default())?.dropped, 150);
//! # Ok::<(), tieline::Error>(())
//! ```
//!
//! [`Network`] has the common jobs, and [`Job`] runs any of the program's. A [`Controller`] replaces the linear
//! rows, and an [`Episode`] lets you step the rollouts yourself. A [`Simulator`] replaces the plant.
//!
//! # What a tick guarantees
//!
//! 1. The grid gives each agent its own measurement. If a fault holds that up, the agent keeps the last.
//! 2. Each agent sends it on each outgoing link, which drops it, delays it or delivers it at once.
//! 3. An agent acts when it has heard from every incoming link, even if the link has nothing to
//!    deliver. Of each neighbour it uses the state with the newest stamp, until that goes stale.
//! 4. The grid steps when it has every agent's control. If a fault holds that up, the units keep the last.
//!
//! Time is virtual, and each random stream is keyed by seed, purpose, place and rollout. So on one
//! kind of processor, neither the number of threads nor their timing changes a result.

// Without a feature, what only it uses is left over.
#![cfg_attr(not(all(feature = "devices", feature = "nats", feature = "watch")), allow(dead_code, unused_imports))]

mod agent;
mod analysis;
mod api;
mod cli;
mod coordinator;
#[cfg(feature = "devices")]
mod devices;
mod error;
mod fmu;
#[cfg(any(clippy, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod grid;
mod historian;
mod identification;
mod input;
mod interrupt;
mod jobs;
mod model;
mod network;
mod numeric;
mod output;
mod protocol;
#[cfg(feature = "python")]
mod python;
mod runtime;
#[cfg(feature = "watch")]
mod watch;

pub use api::{Controller, Episode, Figures, Gain, Job, JobEvent, JobOutput, Measured, Network, Options, View};
pub use cli::main;
pub use error::Error;
pub use model::{Simulator, SimulatorError};
