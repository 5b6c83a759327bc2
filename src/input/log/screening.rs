//! Finds values that no meter has measured: dropouts, and rows that a historian has filled in.

use super::samples::{Samples, differences, first_few, in_seconds, listed};
use crate::error::Place;
use crate::input::tables::records::Records;
use crate::numeric::{median, quantiles};

/// A dropout is entered and left by a jump of this many median changes, and of `JUMP_IN_SPREADS` interquartile ranges.
const JUMP_IN_CHANGES: f64 = 50.0;
const JUMP_IN_SPREADS: f64 = 3.0;
/// A longer dropout must have one value throughout, since a true excursion may begin and end abruptly too.
const LONGEST_GLITCH: usize = 3;
/// Fewer true samples than this prove no pattern.
const LEAST_EVIDENCE: usize = 20;

/// Makes each dropout a bad sample. Returns a clause that names their lines.
pub fn drop_dropouts(signals: &mut [Samples], records: &Records) -> Option<String> {
    let mut found = Vec::new();
    for samples in signals {
        let values = samples.values();
        // A command may truly be a pulse, but hardly one to the values that loggers write for "no data".
        let is_placeholder = |value: f64| value == 0.0 || value.abs() >= 9999.0;
        for index in dropouts(&values).into_iter().filter(|&index| !samples.is_command || is_placeholder(values[index]))
        {
            found.push((samples.all[index].offset, samples.name.clone(), values[index]));
            samples.all[index].value = f64::NAN;
        }
    }
    let named = found.iter().map(|(offset, name, value)| {
        format!("`{name}` = {} in line {}", *value as f32, Place::within(&records.sheet.source, *offset).line())
    });
    (!found.is_empty()).then(|| format!("dropouts become gaps ({})", first_few(found.len(), named)))
}

/// The positions of the values that jump far away from the signal, and back.
fn dropouts(values: &[f64]) -> Vec<usize> {
    let known = Vec::from_iter((0..values.len()).filter(|&index| !values[index].is_nan()));
    let values = Vec::from_iter(known.iter().map(|&index| values[index]));
    let changes = differences(&values);
    let usual_change = median(changes.iter().map(|change| change.abs()).filter(|&change| change > 0.0));
    let Some((usual_change, [low, middle, high])) =
        usual_change.zip(quantiles(values.iter().copied(), [0.25, 0.5, 0.75]))
    else {
        return Vec::new();
    };
    let least_jump = (JUMP_IN_CHANGES * usual_change).max(JUMP_IN_SPREADS * (high - low));
    let jumps = (1..values.len()).filter(|&index| changes[index - 1].abs() > least_jump);
    let edges = Vec::from_iter([0].into_iter().chain(jumps).chain([values.len()]));
    let is_dropout = |&(start, end): &(usize, usize)| {
        let own = &values[start..end];
        let is_flat = own.iter().all(|&value| value == own[0]);
        // A response that dies out leaves by a far smaller step than it came by.
        let returns = start == 0 || end == values.len() || changes[end - 1].abs() > 0.8 * changes[start - 1].abs();
        let is_far = own.iter().all(|value| (value - middle).abs() > least_jump);
        is_far && (is_flat && own.len() > 1 || own.len() <= LONGEST_GLITCH && returns)
    };
    let stretches = edges.windows(2).map(|pair| (pair[0], pair[1]));
    stretches.filter(is_dropout).flat_map(|(start, end)| start..end).map(|index| known[index]).collect()
}

/// Returns a clause for each way in which measurements were filled in between their true samples. If the log `may_thin`,
/// a measurement that only repeats itself between its samples keeps those samples, and `changes` says so.
pub fn find_filled_rows(
    signals: &mut [Samples],
    has_times: bool,
    may_thin: bool,
    changes: &mut Vec<String>,
) -> Vec<String> {
    let (mut interpolated, mut repeated) = (Vec::new(), Vec::new());
    for samples in signals.iter_mut().filter(|samples| !samples.is_command) {
        let (values, step) = (samples.values(), median(differences(&samples.times())).unwrap_or(0.0));
        if let Some((first, rows)) = repetition(&values) {
            repeated.push((samples.name.clone(), rows as f64 * step));
            if may_thin {
                samples.all = samples.all.iter().copied().skip(first).step_by(rows).collect();
            }
        } else if let Some(rows) = interpolation(&values) {
            interpolated.push((samples.name.clone(), rows * step));
        }
    }
    let clause = |found: &[(String, f64)], how: &str| {
        let period = median(found.iter().map(|(_, period)| *period))?;
        let period = if has_times { in_seconds(period) } else { format!("{period:.0} rows") };
        Some(format!(
            "the values of {} are {how} one sample every {period}",
            listed(found.iter().map(|(name, _)| &**name))?
        ))
    };
    let mut repeated = clause(&repeated, "repeated from");
    changes.extend(repeated.take_if(|_| may_thin).map(|clause| clause + ", so the repeats are dropped"));
    clause(&interpolated, "interpolated from").into_iter().chain(repeated).collect()
}

/// If the values change only in every so many rows, returns the first such row and that number.
fn repetition(values: &[f64]) -> Option<(usize, usize)> {
    let changes = Vec::from_iter((1..values.len()).filter(|&row| (values[row] - values[row - 1]).abs() > 0.0));
    let rows = changes.windows(2).map(|pair| pair[1] - pair[0]).min().filter(|&rows| rows > 1)?;
    // A coarse meter changes seldom too, but not in step, and not at most of its chances.
    let is_in_step = changes.iter().all(|row| row % rows == changes[0] % rows);
    (changes.len() >= LEAST_EVIDENCE.max(values.len() / rows / 2) && is_in_step).then_some((changes[0] % rows, rows))
}

/// If the values lie on straight lines between corners, returns the usual number of rows from one corner to the next.
fn interpolation(values: &[f64]) -> Option<f64> {
    let slopes = differences(values);
    let bends = Vec::from_iter(differences(&slopes).iter().map(|bend| bend.abs()));
    // At least every second row of interpolated data is straight but for its rounding.
    let [straight, sharpest] = quantiles(bends.iter().copied(), [0.45, 0.995])?;
    let [size] = quantiles(values.iter().map(|value| value.abs()), [1.0])?;
    let rounding = (3.0 * straight).max(1.5 * last_digit(values)).max(1e-3 * sharpest).max(1e-12 * size);
    let is_straight = |row: usize| bends.get(row).is_some_and(|&bend| bend <= 2.0 * rounding);
    let corners = Vec::from_iter((0..bends.len()).filter(|&row| bends[row] > 8.0 * rounding));
    // A corner between two rows bends both of them.
    let is_sharp = |&row: &usize| {
        [1, 2].iter().any(|reach| is_straight(row.wrapping_sub(*reach)))
            && [1, 2].iter().any(|reach| is_straight(row + reach))
    };
    let sharp = Vec::from_iter(corners.iter().copied().filter(is_sharp));
    // A ramp limit, a staircase and the integral of a two-level command have corners too, but only one size of slope.
    let [gentle, steep] = quantiles(sharp.iter().filter_map(|&row| Some(slopes.get(row + 2)?.abs())), [0.3, 0.7])?;
    let spacings = Vec::from_iter(sharp.windows(2).map(|pair| (pair[1] - pair[0]) as f64).filter(|&rows| rows > 1.0));
    let is_polygon = 10 * sharp.len() >= 9 * corners.len() && gentle > rounding && steep > 1.2 * gentle;
    median(spacings.iter().copied()).filter(|_| is_polygon && spacings.len() >= LEAST_EVIDENCE)
}

/// The power of ten to which all values are rounded, or zero if they are not.
fn last_digit(values: &[f64]) -> f64 {
    let is_rounded_to = |digit: &f64| {
        values.iter().all(|value| value.is_nan() || (value / digit - (value / digit).round()).abs() < 1e-4)
    };
    (0..10).map(|decimals| 10f64.powi(-decimals)).find(is_rounded_to).unwrap_or(0.0)
}
