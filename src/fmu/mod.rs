//! A functional mock-up unit (FMU) for co-simulation, of FMI 2 or 3, as a simulator.

mod archive;
mod description;
mod library;
mod simulator;

pub use archive::FmuArchive;
pub use description::{FmuElement, ModelDescription, VariableUse};
pub use library::give_up_stdout_descriptor;
pub use simulator::FmuSetup;
