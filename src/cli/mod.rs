//! The command line: flags in, a job out.

#[cfg(feature = "devices")]
mod agent;
mod flags;
mod generate;
mod job;
#[cfg(feature = "nats")]
mod node;
mod output;
mod program;
#[cfg(all(test, feature = "devices", feature = "nats", feature = "watch"))]
mod reference_tests;
#[cfg(feature = "watch")]
mod watch;
#[cfg(feature = "nats")]
mod worker;

pub use output::Ending;
pub use program::{carry_out, main};
