//! The hour that local times repeat when the clocks go back, and the one that they skip when they go forward.

use chrono::{Datelike, NaiveDateTime, TimeDelta, Timelike, Weekday};

use super::dates::Moment;

const HOUR: TimeDelta = TimeDelta::hours(1);

/// Clocks are changed in the night to a Sunday, in spring or autumn.
fn may_be_change(time: NaiveDateTime) -> bool {
    let is_night = matches!((time.weekday(), time.hour()), (Weekday::Sun, 0..=4) | (Weekday::Sat, 23));
    is_night && [3, 4, 9, 10, 11].contains(&time.month())
}

/// Makes the times run on through each change. Returns what was found, in words.
///
/// A skipped hour looks like a gap in the data, so it is closed only in a table that also repeats one.
pub fn undo_clock_changes(moments: &mut [Moment]) -> Option<String> {
    let step = |row: usize| Some(moments.get(row)?.time - moments.get(row.checked_sub(1)?)?.time);
    let (mut repeats, mut skips) = (Vec::new(), Vec::new());
    for row in (1..moments.len()).filter(|&row| moments[row].is_local && may_be_change(moments[row].time)) {
        let (own, beside) = (step(row)?, [step(row - 1), step(row + 1)]);
        if own < TimeDelta::zero() && own > -HOUR || own.is_zero() && beside.contains(&Some(HOUR)) {
            repeats.push(row);
        } else if own > HOUR && own <= HOUR * 2 && beside.iter().flatten().all(|&usual| usual == own - HOUR) {
            skips.push(row);
        }
    }
    let Some(&repeat) = repeats.first() else {
        let time = moments[*skips.first()?].time;
        return Some(format!(
            "an hour before {time} is missing, and counts; if the clocks went forward, give the times with their offset"
        ));
    };
    let found =
        format!("the clocks go back at {}, so each row from there counts as an hour later", moments[repeat].time);
    let mut shift = TimeDelta::zero();
    for (row, moment) in moments.iter_mut().enumerate() {
        shift += HOUR * (i32::from(repeats.binary_search(&row).is_ok()) - i32::from(skips.binary_search(&row).is_ok()));
        moment.time = moment.time.checked_add_signed(shift).unwrap_or(moment.time);
    }
    Some(found)
}
