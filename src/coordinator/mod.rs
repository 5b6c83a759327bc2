//! The max-oracle, the aggregation of rollouts and the stopping rule. The coordinator holds λ, the
//! bounds and the agents' scalar reports. It never sees A, B or a state.

mod any_learner;
mod constants;
mod gradient;
mod learner;
mod neighbourhoods;
mod one_point;
mod oracle;
mod outline;
mod paired;
mod readings;
mod response;
#[cfg(test)]
mod round_tests;
mod rounds;
mod search;
mod start;
mod valley;
mod walk;

pub use any_learner::AnyLearner;
#[cfg(test)]
pub use learner::Learner;
pub use learner::LearnerSummary;
pub use one_point::OnePoint;
pub use outline::NetworkOutline;
pub use paired::Paired;
pub use rounds::{Agents, RoundState, Rounds, SteadyMeasurement, tolerance_rollouts};
pub use start::bounds_of_start;
