//! One controller and its share of the learning. An agent holds its own row of K, its own
//! measurement and what its neighbours sent, and nothing else.

mod descent;
mod dither;
mod feedback;
mod layout;
mod live;
mod memory;
mod perturbations;
mod probing;
mod row;
mod whitening;

pub use dither::Dither;
pub use feedback::FeedbackLoop;
pub use layout::Layout;
pub use live::LiveAgent;
pub use row::Agent;
