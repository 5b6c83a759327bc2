//! One module for each command: its work, its result and its report.

pub mod analyze;
#[cfg(feature = "nats")]
pub mod brokered;
pub mod check;
pub mod compare;
pub mod contingency;
pub mod design;
pub mod experiment;
pub mod export;
pub mod gains;
pub mod generate;
pub mod hosts;
pub mod learn;
pub mod paper;
pub mod run;
pub mod simulate;
pub mod solve;
pub mod sweep;
pub mod theory;
pub mod tune;
pub mod workers;
