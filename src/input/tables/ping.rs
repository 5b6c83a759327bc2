//! The output of `ping`, on Linux, macOS, BusyBox and Windows, as a table of times and round trips.

use std::collections::BTreeMap;

use super::sheet::Sheet;
use crate::error::{Place, Result, Source};

/// The sequence number of a ping has 16 bits.
const SEQUENCES: i64 = 1 << 16;
const MOST_PINGS: i64 = 2_000_000;
/// Windows writes one of these texts for a ping that got no answer, and gives its pings no sequence numbers.
const UNANSWERED: [&str; 4] = ["Request timed out", "unreachable", "General failure", "TTL expired"];

#[derive(Clone, Copy, Default)]
struct Ping {
    milliseconds: Option<f64>,
    /// The Unix time at which the ping was sent, from `ping -D`.
    sent: Option<f64>,
}

/// The number that follows `mark`.
fn after(line: &str, mark: &str) -> Option<f64> {
    let rest = line.split_once(mark)?.1;
    let end = rest.find(|letter: char| !letter.is_ascii_digit() && !".,".contains(letter)).unwrap_or(rest.len());
    rest[..end].trim_end_matches([',', '.']).replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite())
}

pub fn is_ping(text: &str) -> bool {
    let is_ping_line = |line: &str| {
        ["PING ", "Pinging ", "Reply from "].iter().any(|start| line.starts_with(start)) || line.contains("icmp_seq=")
    };
    text.lines().take(10).any(is_ping_line)
}

/// A ping with no answer counts as lost. Pings are a second apart, unless the summary or the time stamps show otherwise.
pub fn as_sheet(source: &std::sync::Arc<Source>) -> Result<Sheet> {
    let refusal = |message: &str| Place::within(source, 0).error(message).help("save the whole output of one `ping`");
    let count = |words| source.text.matches(words).count();
    if count("PING ") > 1 || count(" packets transmitted") > 1 {
        return Err(refusal("this file has the output of several runs of `ping`"));
    }
    let mut pings = BTreeMap::<i64, Ping>::new();
    let (mut last, mut transmitted, mut duration) = (None::<i64>, None, None);
    for line in source.text.lines() {
        if let Some((count, _)) = line.split_once(" packets transmitted") {
            (transmitted, duration) = (count.trim().parse::<u32>().ok().map(i64::from), after(line, ", time "));
            continue;
        }
        let milliseconds = after(line, "time=").or(after(line, "time<"));
        let number = match after(line, "seq=").or(after(line, "icmp_seq ")).or(after(line, "icmp_req=")) {
            // The counter wraps around, so the ping is the one with these 16 bits that is nearest to the last.
            Some(number) => {
                let number = number as i64 % SEQUENCES;
                last.map_or(number, |last| last + (number - last + SEQUENCES / 2).rem_euclid(SEQUENCES) - SEQUENCES / 2)
            }
            None if milliseconds.is_some() || UNANSWERED.iter().any(|words| line.contains(words)) => {
                last.map_or(1, |last| last + 1)
            }
            None => continue,
        };
        last = Some(number);
        let ping = pings.entry(number).or_default();
        if let (None, Some(milliseconds)) = (ping.milliseconds, milliseconds) {
            let sent = after(line, "[").filter(|_| line.starts_with('[')).map(|stamp| stamp - milliseconds / 1e3);
            *ping = Ping { milliseconds: Some(milliseconds), sent };
        }
    }
    // Linux counts from 1, and the others from 0. A part of an output may begin anywhere.
    let has_heading = source.text.lines().take(10).any(|line| line.starts_with("PING "));
    let counts_from = i64::from(source.text.contains(" bytes of data") || !source.text.contains(" data bytes"));
    let first = pings.keys().next().copied().into_iter().chain(has_heading.then_some(counts_from)).min();
    let end = first.zip(transmitted).filter(|_| has_heading).map(|(first, count)| first + count - 1);
    let Some((first, last)) = first.zip(pings.keys().last().copied().max(end)) else {
        return Err(refusal("this output of `ping` has no ping that can be read; it must be in English"));
    };
    if last - first >= MOST_PINGS {
        return Err(refusal(&format!("this trace has more than {MOST_PINGS} pings")));
    }
    let stamped: Vec<_> = pings.iter().filter_map(|(&number, ping)| Some((number as f64, ping.sent?))).collect();
    let measured = match (&stamped[..], duration.zip(transmitted)) {
        ([first, .., last], _) => (last.1 - first.1) / (last.0 - first.0),
        (_, Some((milliseconds, count @ 2..))) => milliseconds / 1e3 / (count - 1) as f64,
        _ => 1.0,
    };
    // The interval is rounded, since each wait is a little longer than the round number that was asked for.
    let interval = format!("{measured:.1e}").parse().ok().filter(|&interval: &f64| interval > 0.0).unwrap_or(1.0);
    let row = |number: i64| {
        let answer = pings.get(&number).and_then(|ping| ping.milliseconds);
        format!("{},{}\n", (number - first) as f64 * interval, answer.map_or("lost".into(), |time| time.to_string()))
    };
    let rows: String = (first..=last).map(row).collect();
    Ok(Sheet::plain(source.name.clone(), format!("time (s),rtt (ms)\n{rows}")))
}
