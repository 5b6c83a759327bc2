//! `simulate`: a given gain, run through the agents.

mod health;
mod idle;
mod job;
mod quality;
mod recorder;
mod report;
mod rollouts;
mod test;

pub use health::assess;
pub use idle::warn_of_silent_links;
pub use job::SimulateJob;
pub use recorder::{Recording, RecordingOptions, record};
pub use report::Trials;
pub use rollouts::{each_rollout, endless_plan, run_rollouts};
pub use test::{Test, TestDefaults, TestRequest};
