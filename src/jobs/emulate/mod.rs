//! `emulate`: the plant in real time, as the devices of real agents.

mod job;
mod prediction;
mod report;

pub use job::{EmulateRequest, run};
