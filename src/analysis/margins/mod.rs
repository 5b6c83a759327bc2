//! How far a stable loop is from instability: in delay, in one input's gain or phase, and in the cut of one link.
//!
//! Where the loop has a frequency response, the margins are read from that, so a long delay costs no more than a short one.

mod cuts;
mod delay;
mod frequency_response;
mod inputs;
mod scan;
mod sweep;

pub use cuts::Cuts;
pub use delay::DelayMargin;
pub use inputs::InputMargins;
pub use scan::FRAGILE_DELAY;
pub use sweep::Margins;
