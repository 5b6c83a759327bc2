//! Drives the agents and the grid: as tokio tasks that share nothing but channels, in this process or across hosts, or
//! tick by tick on a caller's thread. Each of these drivers runs the steps in `lockstep.rs`.
//!
//! A batch of rollouts is a pure function of what the roles had saved before it. So a batch that a
//! lost frame or a dead process broke off can be run again, and a checkpoint gives the same result.

mod backend;
pub mod briefing;
mod engine;
mod interactive;
mod journal;
mod launch;
mod local;
mod lockstep;
mod mailbox;
#[cfg(feature = "nats")]
pub mod nats;
mod roles;
mod snapshot;
mod surroundings;
mod tasks;
mod trace;
mod transcript;
mod unbroken;
mod user_controller;

pub use backend::{Hosts, TransportCounts};
pub use engine::Engine;
pub use interactive::{InteractiveRun, LinkStatus};
pub use journal::{Journal, SharedJournal};
pub use launch::Runtime;
pub use snapshot::{Elapsed, Snapshot};
pub use surroundings::Surroundings;
pub use trace::{SharedTrace, Trace};
pub use transcript::{AgentTick, transcribe};
pub use unbroken::run_unbroken;
pub use user_controller::{Answer, ControllerHabits, JointController, Question, UserController};
