//! What a job does first with a plant outside Tieline: it estimates the noise's moments, and tries the simulator.

mod fmu_trials;
mod moments;
mod seeds;

pub use fmu_trials::FmuTrials;
pub use moments::ready_to_simulate;
pub use seeds::{SeedUse, moves_only_at_its_start, require_seeded};
