//! One controller and its share of the learning. An agent holds its own row of K, its own
//! measurement and what its neighbours sent, and nothing else.

mod controller_states;
mod excitation;
mod feedback;
#[cfg(test)]
mod feedback_tests;
mod layout;
mod live;
mod perturbations;
mod row;
mod survey;
mod whitening;

pub use feedback::{AgentController, FeedbackLoop, Time, Transmit};
pub use layout::Layout;
pub use live::LiveAgent;
pub use row::Agent;
