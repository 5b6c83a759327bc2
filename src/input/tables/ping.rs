//! The output of `ping`, on Linux, macOS, BusyBox and Windows, as a table of times and round trips.

use std::collections::BTreeMap;

use super::dates;
use super::sheet::Sheet;
use crate::error::{Place, Result, Source};

/// The sequence number of a ping has 16 bits.
const SEQUENCES: i64 = 1 << 16;
const MOST_PINGS: i64 = 2_000_000;
/// Windows writes one of these texts for a ping that got no answer, and gives its pings no sequence numbers.
const UNANSWERED: [&str; 4] = ["Request timed out", "unreachable", "General failure", "TTL expired"];

/// Windows waits this many seconds for an answer before it writes `Request timed out`.
const WINDOWS_TIMEOUT: f64 = 4.0;
/// What `ping` itself writes begins with one of these, or with a count of bytes. Anything before that is a time stamp.
const OPENINGS: [&str; 3] = [" bytes from ", "Reply from ", "PING"];

#[derive(Clone, Copy, Default)]
struct Ping {
    milliseconds: Option<f64>,
    /// The time at which the ping was sent, if the lines have time stamps.
    sent: Option<f64>,
    /// Whether the next ping had to wait until this one had timed out.
    has_timed_out: bool,
}

/// The number that follows `mark`.
fn after(line: &str, mark: &str) -> Option<f64> {
    let rest = line.split_once(mark)?.1;
    let end = rest.find(|letter: char| !letter.is_ascii_digit() && !".,".contains(letter)).unwrap_or(rest.len());
    rest[..end].trim_end_matches([',', '.']).replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite())
}

pub fn is_ping(text: &str) -> bool {
    let is_ping_line = |line: &str| {
        ["PING ", "PING6(", "Pinging ", "Reply from ", "icmp_seq="].iter().any(|words| line.contains(words))
    };
    text.lines().take(10).any(is_ping_line)
}

/// What a shell loop, `ts` or `ping -D` has written before a line of `ping`.
fn stamp_of(line: &str) -> Option<&str> {
    let (before, opening) = OPENINGS.iter().find_map(|opening| Some((line.split_once(opening)?.0, *opening)))?;
    let before =
        if opening == OPENINGS[0] { before.trim_end_matches(|letter: char| letter.is_ascii_digit()) } else { before };
    Some(before.trim_matches([' ', '\t', '[', ']', ':', '-', '|', ','])).filter(|stamp| !stamp.is_empty())
}

/// Converts stamps to seconds. Of a form that is not known, such as that of `date`, the time of day is taken.
fn in_seconds(stamps: Vec<String>) -> Option<Vec<f64>> {
    let of_dates = || {
        let dates = dates::timestamps(&stamps).ok()?;
        Some(dates.iter().map(|date| (date.time - dates[0].time).as_seconds_f64()).collect())
    };
    let of_clocks = || {
        let clock = |stamp: &String| stamp.split(' ').find(|word| word.contains(':')).map(String::from);
        dates::clock_times(&stamps.iter().map(clock).collect::<Option<Vec<_>>>()?, false).ok()
    };
    let number = |stamp: &String| stamp.replace(',', ".").parse().ok().filter(|time: &f64| time.is_finite());
    stamps.iter().map(number).collect::<Option<_>>().or_else(of_dates).or_else(of_clocks)
}

/// The usual time from one ping to the next by their stamps, without the waits for answers that never came.
fn stamped_interval(pings: &BTreeMap<i64, Ping>) -> Option<f64> {
    let stamped = || pings.iter().filter_map(|(&number, ping)| Some((number, ping.sent?)));
    let (first, last) = (stamped().next()?, stamped().next_back()?);
    let timeouts = pings.range(first.0..last.0).filter(|(_, ping)| ping.has_timed_out).count() as f64;
    Some((last.1 - first.1 - timeouts * WINDOWS_TIMEOUT) / (last.0 - first.0) as f64).filter(|&interval| interval > 0.0)
}

/// A ping with no answer counts as lost. Pings are a second apart, unless the summary or the time stamps show otherwise.
/// Windows also waits for each answer that does not come.
pub fn as_sheet(source: &std::sync::Arc<Source>) -> Result<Sheet> {
    let refusal = |message: &str| Place::within(source, 0).error(message).help("save the whole output of one `ping`");
    let count = |words| source.text.matches(words).count();
    if count("PING ") > 1 || count(" packets transmitted") > 1 {
        return Err(refusal("this file has the output of several runs of `ping`"));
    }
    let mut pings = BTreeMap::<i64, Ping>::new();
    let (mut last, mut transmitted, mut duration) = (None::<i64>, None, None);
    let (mut stamps, mut stamped_pings) = (Vec::new(), Vec::new());
    for line in source.text.lines() {
        if let Some((count, _)) = line.split_once(" packets transmitted") {
            (transmitted, duration) = (
                count.rsplit(' ').next().and_then(|count| count.parse::<u32>().ok()).map(i64::from),
                after(line, ", time "),
            );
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
        ping.has_timed_out = line.contains(UNANSWERED[0]);
        if ping.milliseconds.is_none() && milliseconds.is_some() {
            ping.milliseconds = milliseconds;
            stamps.extend(stamp_of(line).inspect(|_| stamped_pings.push(number)).map(String::from));
        }
    }
    if !stamps.is_empty() {
        let times = in_seconds(stamps).ok_or_else(|| {
            refusal("the time stamps before the lines of `ping` cannot be read").help("use `ping -D`")
        })?;
        for (number, time) in stamped_pings.into_iter().zip(times) {
            pings.entry(number).and_modify(|ping| ping.sent = ping.milliseconds.map(|wait| time - wait / 1e3));
        }
    }

    // Linux counts from 1. The others count from 0, and put a colon before the size. A part of an output may begin anywhere.
    let heading = source.text.lines().take(10).find(|line| line.contains("PING ") || line.contains("PING6("));
    let has_heading = heading.is_some();
    let counts_from = i64::from(heading.is_some_and(|line| {
        !line.contains("PING6(")
            && !line.rsplit(' ').nth(3).is_some_and(|host| host.ends_with(':') && line.ends_with(" data bytes"))
    }));
    let first = pings.keys().next().copied().into_iter().chain(has_heading.then_some(counts_from)).min();
    let end = first.zip(transmitted).filter(|_| has_heading).map(|(first, count)| first + count - 1);
    let Some((first, last)) = first.zip(pings.keys().last().copied().max(end)) else {
        return Err(refusal("this output of `ping` has no ping that can be read; it must be in English"));
    };
    if last - first >= MOST_PINGS {
        return Err(refusal(&format!("this trace has more than {MOST_PINGS} pings")));
    }
    let summarised = duration.zip(transmitted).filter(|(_, count)| *count > 1);
    let summarised = summarised.map(|(milliseconds, count)| milliseconds / 1e3 / (count - 1) as f64);
    let measured = stamped_interval(&pings).or(summarised).unwrap_or(1.0);
    // The interval is rounded, since each wait is a little longer than the round number that was asked for.
    let interval = format!("{measured:.1e}").parse().ok().filter(|&interval: &f64| interval > 0.0).unwrap_or(1.0);
    let (mut rows, mut waited) = (String::new(), 0.0);
    for number in first..=last {
        let ping = pings.get(&number).copied().unwrap_or_default();
        let answer = ping.milliseconds.map_or("lost".into(), |time| time.to_string());
        rows += &format!("{},{answer}\n", (number - first) as f64 * interval + waited);
        waited += if ping.has_timed_out { WINDOWS_TIMEOUT } else { 0.0 };
    }
    Ok(Sheet::plain(source.name.clone(), format!("time (s),rtt (ms)\n{rows}")))
}
