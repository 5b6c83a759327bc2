//! The command line: flags in, a job out.

mod analyze;
#[cfg(feature = "nats")]
mod broker;
mod check;
mod contingency;
mod design;
mod engine;
mod files;
mod generate;
mod learn;
mod method;
#[cfg(feature = "nats")]
mod node;
mod options;
mod output;
mod paper;
mod program;
mod repeat;
mod run;
mod simulate;
mod solve;
mod sweep;
mod theory;
mod tune;
mod warnings;
#[cfg(feature = "watch")]
mod watch;
#[cfg(feature = "nats")]
mod worker;

pub use program::{carry_out, main};
