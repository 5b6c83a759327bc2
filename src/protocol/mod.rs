//! What the roles say to each other.
//!
//! `state`, `message` and `live` have the modelled network's messages, which are counted at their encoded size. `frame`
//! has what the simulator moves to run many rollouts at once, which is not counted.

mod codec;
mod frame;
mod gauge;
mod live;
mod message;
mod state;

pub use codec::{MOST_BYTES, decode, decode_large, encode, encoded_len, verify};
pub use frame::{EpisodeTask, FIRST_TEST_STREAM, Loads, Parcel, Plan, Sharing, Start, Turns};
pub use gauge::Gauge;
pub use live::{DITHER_BANDS, DitherSize, LiveOrder, PATIENCE, SampleMessage, WASHOUT};
pub use message::{DescentStep, GROUP_SIZES, Impulse, LARGEST_GROUP, Order, Report, Trial, Update, shrinkage};
pub use state::{StateMessage, rounded};
