//! The keys of `[communication]` beside `links`.

use crate::error::Result;
use crate::input::node::{Allowed, Node};
use crate::model::{OnChange, Policy, Precision, Tick, nearest_tick};

pub const KEYS: [&str; 6] = ["hold_for", "every", "on_change", "heartbeat", "bits", "header"];

pub fn read(table: &Node, dt: f64) -> Result<Policy> {
    let whole = |key, least, usual| table.get(key).map_or(Ok(usual), |node| node.whole(least, 1_000_000));
    let ticks = |key, allowed, usual| table.number_or(key, allowed, usual).map(|seconds| nearest_tick(seconds, dt));
    let every = whole("every", 1, 1)? as Tick;
    let heartbeat = ticks("heartbeat", Allowed::Positive, 1.0)?.max(1);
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
    Ok(Policy { hold_for, every, on_change, precision, header: whole("header", 0, 0)? as u64 })
}
