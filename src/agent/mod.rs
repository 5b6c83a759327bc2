//! One controller and its share of the learning. An agent holds its own row of K, its own
//! measurement and what its neighbours sent, and nothing else.

mod descent;
mod feedback;
mod layout;
mod perturbations;
mod probing;
mod row;
mod transmitter;
mod whitening;

pub use feedback::FeedbackLoop;
pub use layout::Layout;
pub use row::Agent;
