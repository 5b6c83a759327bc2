//! The traces of the link emulator Mahimahi (Netravali and others, USENIX ATC 2015), as a table of delays.
//!
//! Each line is a millisecond in which the link can deliver a packet of 1,500 bytes. A message is far smaller, so it
//! only waits for the next such millisecond.

use super::sheet::Sheet;
use crate::error::{Result, Source};

/// The milliseconds of the trace, or `None` if the text is no such trace.
pub fn opportunities(text: &str) -> Option<Vec<u32>> {
    let times: Vec<u32> = text
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .map(|line| line.parse().ok())
        .collect::<Option<_>>()?;
    (times.is_sorted() && times.last() > Some(&0)).then_some(times)
}

/// The table has a row for each tick of the length `dt`, with the wait of a message that is sent then.
pub fn as_sheet(source: &Source, opportunities: &[u32], dt: f64) -> Result<Sheet> {
    let length = opportunities.last().map_or(0.0, |&last| f64::from(last) / 1e3);
    let cell = |tick: usize, column: usize| {
        let sent = (tick as f64 * dt * 1e3).round();
        let next = opportunities.get(opportunities.partition_point(|&time| f64::from(time) < sent));
        // The trace begins with its first millisecond, which is numbered 0 or 1.
        let wait = next.map_or(0.0, |&time| (f64::from(time) - sent.max(1.0)).max(0.0));
        if column == 0 { tick as f64 * dt } else { wait }
    };
    let ticks = (length / dt).round().max(1.0) as usize;
    Sheet::of_numbers(&source.name, &["time (s)".into(), "delay (ms)".into()], ticks, &cell)
}
