//! Dates and times of day, as people spell them.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

use crate::error::{Place, Result};

const DATES: [&str; 17] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y%m%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d.%m.%y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%d %B %Y",
    "%d-%B-%Y",
    "%d-%B-%y",
    "%B %d, %Y",
    "%B %d %Y",
];
const CLOCKS: [&str; 5] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p", "%H%M%S"];

/// Seconds from the first stamp. One spelling of the date must fit them all, and if several do, as
/// day and month can, they must agree.
pub fn elapsed(stamps: &[(String, &Place)]) -> Result<Vec<f64>> {
    let (mut readings, mut furthest) = (Vec::new(), 0);
    for date in DATES.into_iter().chain([""]) {
        let moments: Vec<_> = stamps.iter().map_while(|(stamp, _)| moment(stamp, date)).collect();
        furthest = furthest.max(moments.len());
        if moments.len() == stamps.len() {
            readings.push(moments.iter().map(|&moment| (moment - moments[0]).as_seconds_f64()).collect::<Vec<_>>());
        }
    }
    let Some(first) = readings.first() else {
        let (stamp, place) = &stamps[furthest];
        let help = "write seconds, or dates all in one form, such as 2025-03-14 09:30:00.5";
        return Err(place.error(format!("`{}` is not a time", stamp.trim())).help(help));
    };
    match (0..stamps.len()).find(|&row| readings.iter().any(|reading| reading[row] != first[row])) {
        Some(row) => Err((stamps[row]
            .1
            .error(format!("in `{}`, day and month could be either way round", stamps[row].0.trim())))
        .help("write the dates as 2025-03-14")),
        None => Ok(first.clone()),
    }
}

/// In UTC, if the stamp has an offset.
fn moment(stamp: &str, date: &str) -> Option<NaiveDateTime> {
    let (day, rest) = NaiveDate::parse_and_remainder(stamp.trim(), date)
        .ok()
        .or(date.is_empty().then_some((NaiveDate::MIN, stamp)))?;
    // `%Y` would also take the 14 of 14/03/25.
    if date.contains("%Y") && day < NaiveDate::from_ymd_opt(1000, 1, 1)? {
        return None;
    }
    let clock = rest
        .trim_start_matches(['T', ',', ' '])
        .trim_end_matches(['Z', ' '])
        .trim_end_matches(" UTC")
        .replace(',', ".");
    if clock.is_empty() && !date.is_empty() {
        return Some(day.into());
    }
    CLOCKS.iter().find_map(|format| match NaiveTime::parse_from_str(&clock, format) {
        Ok(time) => Some(day.and_time(time)),
        Err(_) => Some(
            DateTime::parse_from_str(&format!("{day} {clock}"), &format!("%Y-%m-%d {format} %#z")).ok()?.naive_utc(),
        ),
    })
}
