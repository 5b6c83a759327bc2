//! How far a stable loop is from instability: in delay, in one input's gain or phase, and in the cut of one link.
//!
//! All of it is read from the loop's frequency response, so a long delay costs no more than a short one.

mod cuts;
mod delay;
mod frequency_response;
mod inputs;
mod sweep;

pub use cuts::Cuts;
pub use inputs::InputMargins;
pub use sweep::Margins;
