//! Dates and times of day, as people spell them.

use chrono::{FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

#[rustfmt::skip]
const DATE_FORMATS: [&str; 17] = [
    "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d",
    "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y",
    "%d.%m.%y", "%d/%m/%y", "%m/%d/%y",
    "%d %B %Y", "%d-%B-%Y", "%d-%B-%y", "%B %d, %Y", "%B %d %Y",
];
/// Each zone with its hours ahead of UTC. Ambiguous abbreviations, such as IST and CST, are left out.
#[rustfmt::skip]
const ZONES: [(&str, i32); 20] = [
    ("UTC", 0), ("GMT", 0), ("WET", 0), ("WEST", 1), ("BST", 1),
    ("CET", 1), ("CEST", 2), ("MEZ", 1), ("MESZ", 2), ("EET", 2), ("EEST", 3),
    ("EST", -5), ("EDT", -4), ("MST", -7), ("MDT", -6), ("PST", -8), ("PDT", -7),
    ("AEST", 10), ("AEDT", 11), ("Z", 0),
];

pub struct BadStamp {
    pub row: usize,
    pub message: String,
    pub help: &'static str,
}

#[derive(Clone, Copy)]
pub struct Timestamp {
    /// The time is in UTC if the stamp has an offset, and local otherwise.
    pub time: NaiveDateTime,
    pub offset: Option<TimeDelta>,
}

fn not_a_time(stamps: &[String], row: usize) -> BadStamp {
    let help = "write seconds, or dates all in one form, such as 2025-03-14 09:30:00.5";
    BadStamp { row, message: format!("`{}` is not a time", stamps[row].trim()), help }
}

/// The start of a stamp that may be an interval, such as `10:00 - 10:15`. An interval's value holds from its start.
pub fn start_of(stamp: &str) -> &str {
    let stamp = stamp.trim();
    let after_clock = stamp.find(':').map_or(stamp.len(), |colon| colon + 1);
    let (head, tail) = stamp.split_at(after_clock);
    let ends = [" - ", "–", " to "].into_iter().filter_map(|mark| Some(after_clock + tail.find(mark)?));
    // A bare `-` after a date's clock begins an offset.
    let is_bare_clock = head.len() <= 3 && tail.find('-') == Some(2) && tail.len() <= 8;
    let end =
        ends.chain(tail.find('/').map(|at| after_clock + at)).chain(is_bare_clock.then_some(after_clock + 2)).min();
    stamp[..end.unwrap_or(stamp.len())].trim_end()
}

/// Whether the stamps, though they look like numbers, are dates such as 20240610101558.
pub fn are_compact(stamps: &[String]) -> bool {
    let digits = |stamp: &str| stamp.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(stamp.len());
    let length = stamps.first().map_or(0, |stamp| digits(stamp));
    let fits = |stamp: &String| {
        digits(stamp) == length
            && (stamp.starts_with("19") || stamp.starts_with("20"))
            && timestamp(stamp, "%Y%m%d").is_some()
    };
    // No Unix time of our age has 12, 14 or 17 digits, so a later stamp that does not fit is a mistake.
    stamps.iter().take(if [8, 10].contains(&length) { usize::MAX } else { 1 }).all(fits)
}

/// Whether a stamp is a time of day or a duration, with no date.
pub fn is_clock(stamp: &str) -> bool {
    stamp.contains(':') && elapsed(stamp, false).is_some()
}

/// Converts times of day, or durations, to seconds from the first. With `counts_minutes`, two fields are read as mm:ss.
pub fn clock_times(stamps: &[String], counts_minutes: bool) -> Result<Vec<f64>, BadStamp> {
    let read = |row: usize| elapsed(&stamps[row], counts_minutes).ok_or_else(|| not_a_time(stamps, row));
    let mut times = (0..stamps.len()).map(read).collect::<Result<Vec<_>, _>>()?;
    // A step from late in the evening to early in the morning goes forwards, past midnight.
    let (mut days, mut last) = (0, TimeDelta::zero());
    for time in &mut times {
        days += i64::from((20..24).contains(&last.num_hours()) && time.num_hours() < 4);
        last = std::mem::replace(time, *time + TimeDelta::days(days));
    }
    Ok(times.iter().map(|&time| (time - times[0]).as_seconds_f64()).collect())
}

fn elapsed(stamp: &str, counts_minutes: bool) -> Option<TimeDelta> {
    let stamp = start_of(stamp);
    // pandas writes a duration as `1 days 02:00:00`.
    let (days, stamp) = stamp.split_once(" days ").unwrap_or(("0", stamp));
    let (time, offset) = clock(stamp, counts_minutes)?;
    Some(TimeDelta::days(days.parse::<u16>().ok()?.into()) + time - offset.unwrap_or_default())
}

/// Parses dates with their times. One format must fit all stamps. If several fit, as when day and month could be
/// swapped, they must give the same intervals.
pub fn timestamps(stamps: &[String]) -> Result<Vec<Timestamp>, BadStamp> {
    let (mut first, mut furthest): (Option<Vec<Timestamp>>, usize) = (None, 0);
    for date in DATE_FORMATS {
        let timestamps: Vec<_> = stamps.iter().map_while(|stamp| timestamp(stamp, date)).collect();
        furthest = furthest.max(timestamps.len());
        if timestamps.len() < stamps.len() {
            continue;
        }
        let first = first.get_or_insert_with(|| timestamps.clone());
        let since_start = |timestamps: &[Timestamp], row: usize| timestamps[row].time - timestamps[0].time;
        if let Some(row) = (0..stamps.len()).find(|&row| since_start(first, row) != since_start(&timestamps, row)) {
            let message = format!("in `{}`, day and month could be either way round", stamps[row].trim());
            return Err(BadStamp { row, message, help: "write the dates as 2025-03-14" });
        }
    }
    first.ok_or_else(|| not_a_time(stamps, furthest))
}

fn timestamp(stamp: &str, date: &str) -> Option<Timestamp> {
    let (day, rest) = NaiveDate::parse_and_remainder(start_of(stamp), date).ok()?;
    // `%Y` would also take the 14 of 14/03/25.
    if date.contains("%Y") && day < NaiveDate::from_ymd_opt(1000, 1, 1)? {
        return None;
    }
    let (time, offset) = match rest.trim_start_matches(['T', ',', ' ', '_', '-']) {
        "" => (TimeDelta::zero(), None),
        // After a date, 10:15.5 could be hours or minutes, and is refused.
        rest if rest.matches(':').count() == 1 && rest.contains(['.', ',']) && rest.find(':') < Some(3) => return None,
        rest => clock(rest, false).filter(|(time, _)| *time <= TimeDelta::days(1))?,
    };
    let time = day.and_time(NaiveTime::MIN).checked_add_signed(time - offset.unwrap_or_default())?;
    Some(Timestamp { time, offset })
}

/// The time since midnight, and its offset from UTC if it has one.
fn clock(text: &str, counts_minutes: bool) -> Option<(TimeDelta, Option<TimeDelta>)> {
    let end = text.find(|letter: char| !letter.is_ascii_digit() && !":.,".contains(letter)).unwrap_or(text.len());
    let (digits, suffix) = (&text[..end], text[end..].trim().to_uppercase());
    let (whole, mut fraction) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    let mut fields: Vec<&str> = whole.split(':').collect();
    if fields.len() == 1 {
        // These clocks have no colons, as in 1015, 101558, and 101558250 with its milliseconds.
        if ![2, 4, 6, 9].contains(&whole.len()) || !fraction.is_empty() && whole.len() != 6 {
            return None;
        }
        fields = (0..whole.len().min(6)).step_by(2).map(|at| &whole[at..at + 2]).collect();
        fraction = if whole.len() == 9 { &whole[6..] } else { fraction };
    } else if fields[1..].iter().any(|field| field.len() > 2) {
        return None;
    }
    let numbers = fields.iter().map(|field| field.parse::<u32>().ok().map(i64::from)).collect::<Option<Vec<_>>>()?;
    let [mut hours, minutes, seconds] = match numbers[..] {
        [minutes, seconds @ ..60] if counts_minutes || !fraction.is_empty() => [0, minutes, seconds],
        [hours] => [hours, 0, 0],
        [hours, minutes @ ..60] => [hours, minutes, 0],
        [hours, minutes @ ..60, seconds @ ..=60] => [hours, minutes, seconds],
        _ => return None,
    };
    let mut zone = &suffix[..];
    for (half, first_hour) in [("AM", 0), ("PM", 12)] {
        if let Some(rest) = zone.strip_prefix(half) {
            (hours, zone) = ((1..=12).contains(&hours).then_some(hours % 12 + first_hour)?, rest);
        }
    }
    let nanoseconds = format!("{fraction:0<9.9}").parse::<u32>().ok()?;
    let time = TimeDelta::new(3600 * hours + 60 * minutes + seconds, nanoseconds)?;
    let zone = zone.trim_matches([' ', '(', ')']);
    Some((time, if zone.is_empty() { None } else { Some(offset(zone)?) }))
}

fn offset(zone: &str) -> Option<TimeDelta> {
    let named = ZONES.iter().find(|(name, _)| *name == zone).map(|(_, hours)| 3600 * hours);
    let written = || {
        let zone = zone.trim_start_matches("UTC").trim_start_matches("GMT");
        let parse = |text: &str| text.parse::<FixedOffset>().ok().filter(|_| text.len() <= "+00:00".len());
        Some(parse(zone).or_else(|| parse(&format!("{zone}:00")))?.local_minus_utc())
    };
    named.or_else(written).map(|seconds| TimeDelta::seconds(seconds.into()))
}
