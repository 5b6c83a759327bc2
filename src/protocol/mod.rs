//! What the roles say to each other.
//!
//! `state`, `message` and `live` have the modelled network's messages, which are counted at their encoded size. `plan`
//! has what the simulator moves to run many rollouts at once, which is not counted.

mod codec;
mod live;
mod message;
mod plan;
mod state;

pub use codec::{MOST_BYTES, decode, decode_large, encode, encoded_len, verify};
pub use live::{DITHER_BANDS, DitherSize, LiveOrder, MOST_SILENT_TICKS, SampleMessage, WASHOUT};
pub use message::{
    BANDS, DescentStep, GROUP_SIZES, Impulse, LARGEST_GROUP, Order, Report, SURVEY_SAMPLES, Span, Survey, Trial,
    Update, shrinkage,
};
pub use plan::{
    Assignment, ConditionSchedule, DitherPlan, EpisodeTask, FIRST_TEST_STREAM, Gauge, InverterGauge, Loads,
    NoiseSharing, Plan, Start, UnitGauge,
};
pub use state::{PackedMessages, StateMessage, rounded};
