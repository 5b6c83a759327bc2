//! The historian learns a gain from one unbroken run. It holds the measurements and commands that have reached it, and the models that it
//! fits to them. It never sees the plant.

mod alarm;
mod archive;
mod assessment;
mod excitation;
mod fitted_network;
mod latency;
mod stages;
#[cfg(test)]
mod unit_tests;

pub use alarm::AlarmCause;
pub use assessment::{CostBasis, LiveAssessment};
pub use fitted_network::FittedNetwork;
pub use stages::{Historian, LiveStage, LiveTask, SHORTEST_RUN, StageEnd};
