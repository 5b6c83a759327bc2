//! When the agents send, and in what form: the keys of `[communication]` beside `links`.

use serde::{Deserialize, Serialize};

use super::node::{Allowed, Node};
use super::{Tick, nearest_tick};
use crate::error::Result;

pub const KEYS: [&str; 6] = ["hold_for", "every", "on_change", "heartbeat", "bits", "header"];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policy {
    /// For how long after its arrival a neighbour's state is still used. A silence that the policy
    /// itself calls for is included.
    pub hold_for: Tick,
    /// An agent sends only in ticks that are a multiple of this.
    pub every: Tick,
    pub on_change: Option<OnChange>,
    pub precision: Precision,
    /// Bytes that the user's real protocol adds to each message.
    pub header: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OnChange {
    /// A state has changed when it has moved by this share of its recent root mean square.
    pub threshold: f64,
    /// The longest silence.
    pub heartbeat: Tick,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Precision {
    Double,
    Single,
    Half,
}

impl Policy {
    pub const PLAIN: Self = Self { hold_for: 0, every: 1, on_change: None, precision: Precision::Double, header: 0 };

    pub(super) fn read(table: &Node, dt: f64) -> Result<Self> {
        let whole = |key, least, usual| table.get(key).map_or(Ok(usual), |node| node.whole(least, 1_000_000));
        let ticks = |key, allowed, usual| table.number_or(key, allowed, usual).map(|seconds| nearest_tick(seconds, dt));
        let (every, heartbeat) = (whole("every", 1, 1)? as Tick, ticks("heartbeat", Allowed::Positive, 1.0)?.max(1));
        let threshold = table.number_or("on_change", Allowed::NotNegative, 0.0)?;
        let on_change = (threshold > 0.0).then_some(OnChange { threshold, heartbeat });
        let silence = on_change.map_or(1, |_| heartbeat).div_ceil(every).saturating_mul(every) - 1;
        let precision = match table.get("bits").map(|node| (node, node.whole(1, 64))) {
            None | Some((_, Ok(64))) => Precision::Double,
            Some((_, Ok(32))) => Precision::Single,
            Some((_, Ok(16))) => Precision::Half,
            Some((node, _)) => return Err(node.expected("64, 32 or 16")),
        };
        let hold_for = ticks("hold_for", Allowed::NotNegative, 0.0)?.saturating_add(silence);
        Ok(Self { hold_for, every, on_change, precision, header: whole("header", 0, 0)? as u64 })
    }

    /// Whether each state is sent, unchanged, in each tick.
    pub fn is_exact(&self) -> bool {
        self.every == 1 && self.on_change.is_none() && self.precision == Precision::Double
    }
}
