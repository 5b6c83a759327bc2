//! The hour that local times repeat when the clocks go back, and the one that they skip when they go forward.

use chrono::{Datelike, NaiveDateTime, TimeDelta, Timelike, Weekday};

use super::dates::Moment;

const HOUR: TimeDelta = TimeDelta::hours(1);

/// Clocks are changed in the night to a Sunday, in spring or autumn.
fn may_be_change(time: NaiveDateTime) -> bool {
    let is_night = matches!((time.weekday(), time.hour()), (Weekday::Sun, 0..=4) | (Weekday::Sat, 23));
    is_night && [3, 4, 9, 10, 11].contains(&time.month())
}

/// Some exports name the zone only around a change of the clocks. Takes it off again, and returns whether there was
/// any. An error is the first row with a zone elsewhere among rows with none, which cannot be placed.
pub fn make_alike(moments: &mut [Moment]) -> Result<bool, usize> {
    if moments.iter().all(|moment| moment.offset.is_some()) {
        return Ok(false);
    }
    let mut has_zones = false;
    for (row, moment) in moments.iter_mut().enumerate() {
        if let Some(offset) = moment.offset.take() {
            moment.time = moment.time.checked_add_signed(offset).filter(|&time| may_be_change(time)).ok_or(row)?;
            has_zones = true;
        }
    }
    Ok(has_zones)
}

/// Makes the times run on through each change. Returns what was found, in words.
///
/// A skipped hour looks like a gap in the data, so it is closed only in a table that is known to have summer time,
/// or that also repeats an hour.
pub fn undo_clock_changes(moments: &mut [Moment], has_summer_time: bool) -> Option<String> {
    let step = |row: usize| Some(moments.get(row)?.time - moments.get(row.checked_sub(1)?)?.time);
    let (mut repeats, mut skips) = (Vec::new(), Vec::new());
    for row in (1..moments.len()).filter(|&row| moments[row].offset.is_none() && may_be_change(moments[row].time)) {
        let (own, beside) = (step(row)?, [step(row - 1), step(row + 1)]);
        if own < TimeDelta::zero() && own > -HOUR || own.is_zero() && beside.contains(&Some(HOUR)) {
            repeats.push(row);
        } else if own > HOUR && own <= HOUR * 2 && beside.iter().flatten().all(|&usual| usual == own - HOUR) {
            skips.push(row);
        }
    }
    let time = moments[*repeats.first().or(skips.first())?].time;
    let found = match (repeats.is_empty(), has_summer_time) {
        (false, _) => format!("the clocks go back at {time}, so each row from there counts as an hour later"),
        (true, true) => format!("the clocks go forward to {time}, so each row from there counts as an hour earlier"),
        (true, false) => {
            return Some(format!(
                "an hour before {time} is missing, and counts; if the clocks went forward, give the times with their offset"
            ));
        }
    };
    let mut shift = TimeDelta::zero();
    for (row, moment) in moments.iter_mut().enumerate() {
        shift += HOUR * (i32::from(repeats.binary_search(&row).is_ok()) - i32::from(skips.binary_search(&row).is_ok()));
        moment.time = moment.time.checked_add_signed(shift).unwrap_or(moment.time);
    }
    Some(found)
}
