//! The learners. The coordinator holds λ, the bounds and the agents' scalar reports. It never sees A, B or a state.
//!
//! Begin with `paired.rs`, which has the main loop of the default learner. Each mechanism that it calls has a file of
//! its own, with its equation, its constants and its tests. `agents.rs` says what they need of a simulator.

mod agents;
mod any_learner;
mod backtracking;
mod discount;
mod epoch;
mod gradient;
mod imprecision;
mod learner;
mod levels;
mod measurement;
mod momentum;
mod neighbourhoods;
mod one_point;
mod operating_point;
mod oracle;
mod outline;
mod paired;
mod probes;
mod readings;
mod response;
mod rounds;
mod schedule;
#[cfg(test)]
mod scripted;
mod search;
mod stability;
mod start;
mod stopping;

pub use agents::{Agents, Offers};
pub use any_learner::AnyLearner;
#[cfg(test)]
pub use learner::Learner;
pub use learner::LearnerSummary;
pub use measurement::SteadyMeasurement;
pub use one_point::OnePoint;
pub use outline::NetworkOutline;
pub use paired::Paired;
pub use response::SHORTEST_ROLLOUT;
pub use rounds::{RoundState, Rounds, bytes_per_rollout, tolerance_rollouts};
pub use start::bounds_of_start;
