//! What the roles say to each other.
//!
//! `message` has the modelled network's messages, which are counted at their encoded size. `frame`
//! has what the simulator moves to run many rollouts at once, which is not counted.

mod codec;
mod frame;
mod message;

pub use codec::encoded_len;
pub use frame::{Frame, Loads, Parcel, Parcels, Plan, Start};
pub use message::{Order, Report, StateMessage, Trial, Update, Version};
