//! `learn`: a gain from rollouts, its check and its checkpoints.

#[cfg(test)]
mod bare_simulator_tests;
mod checkpoint;
mod descent_report;
mod descent_verdict;
#[cfg(test)]
mod estimator_tests;
mod forecast;
mod job;
mod learned;
mod learning;
mod live;
mod method;
mod report;
mod session;
mod settings;
mod verification;

#[cfg(any(clippy, fuzzing))]
pub use checkpoint::open_checkpoint;
pub use descent_report::{learning_section, show_effort};
pub use job::{LearnRequest, LearningOptions, Prepared, run};
pub use learned::Learned;
pub use learning::learn;
pub use method::{DescentOptions, MethodOptions, NeverLive, TheoremOptions};
pub use session::Observers;
pub use settings::{EpisodeRequest, LearningSettings, Method};
pub use verification::{ALLOWANCE, exceeds_bounds};
