//! The messages between the historian and an agent, in learning from one unbroken run.

use serde::{Deserialize, Serialize};

use crate::model::Tick;

/// Dither is the sum of three random signals, which keep these shares of themselves from tick to tick. The slow ones move the
/// plant's slow modes, which white noise hardly does.
pub const DITHER_BANDS: [f64; 3] = [0.0, 0.9, 0.99];

/// The running mean of the dither, which keeps this share of itself from tick to tick, is subtracted from the dither. A
/// slow controller lets any lasting push pile up, so dither without this washout would have to be far smaller.
pub const WASHOUT: f64 = 0.995;

/// An agent that has not got through to the historian for so many ticks returns to the last good gain by itself. The historian waits as
/// long for a sample.
pub const MOST_SILENT_TICKS: Tick = 50;

/// The dither on one input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct DitherSize {
    /// The standard deviation of each band.
    pub bands: [f64; 3],
    /// The sum of the bands is clipped to this size.
    pub most: f64,
}

/// An order from the historian to an agent. Rows go column by column.
#[derive(Clone, Serialize)]
pub struct LiveOrder {
    /// An order that arrives after one with a higher number is ignored.
    pub number: u64,
    pub row: Vec<f64>,
    /// The agent's row of the last good gain.
    pub fallback: Vec<f64>,
    /// There is one size for each of the agent's inputs.
    pub dither: Vec<DitherSize>,
}

/// From an agent to the historian: its measurements and its commands in each tick that has not got through yet.
#[derive(Clone, Serialize)]
pub struct SampleMessage {
    pub from: usize,
    pub first_tick: Tick,
    pub values: Vec<f64>,
}
