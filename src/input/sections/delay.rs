//! The length of a delay, which several kinds of fault give.

use crate::error::Result;
use crate::input::node::{Allowed, Node};
use crate::model::{Tick, whole_ticks};

/// A delayed frame is held in memory until it arrives.
pub const MOST_DELAY: Tick = 10_000;

/// A delay in seconds, as ticks.
pub fn delay_ticks(node: &Node, dt: f64) -> Result<f64> {
    let ticks = node.number(Allowed::NotNegative)? / dt;
    if whole_ticks(ticks) > MOST_DELAY {
        return Err(node.expected(&format!("a delay of at most {MOST_DELAY} ticks, or use a cut")));
    }
    Ok(ticks)
}
