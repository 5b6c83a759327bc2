//! Brings signals that were logged at their own times to one row for each tick.
//!
//! The slowest measurement sets the tick, since values between its samples would be made up.

use std::borrow::Cow;

use super::samples::{Sample, Samples, differences, in_seconds, listed};
use super::ticks::{Clock, LONG_PAUSE, usual_step};

/// Rates that differ by less than this factor count as one.
const SAME_RATE: f64 = 1.25;
/// A command is logged regularly, and not on change, if this share of its samples follows after the usual step.
const REGULAR_SHARE: f64 = 0.8;
/// Stamps in whole milliseconds are not worth a remark, nor is a jitter of this share of a tick.
const ROUNDED_STAMP: f64 = 1.5e-3;
const SLIGHT_JITTER: f64 = 0.05;

/// One signal, and how it was sampled.
struct Timed<'a> {
    name: &'a str,
    is_command: bool,
    samples: Cow<'a, [Sample]>,
    times: Vec<f64>,
    step: f64,
    is_regular: bool,
}

/// Returns the tick, and the `signals` for one tick after another. Missing ticks are one row of NaN.
pub fn on_one_clock(signals: &[Samples], wanted_tick: Option<f64>, changes: &mut Vec<String>) -> (f64, Vec<f64>) {
    let signals = Vec::from_iter(signals.iter().map(Timed::new));
    let measurements = signals.iter().filter(|signal| !signal.is_command);
    let slower = |slowest: &'_ Timed, other: &'_ Timed| other.step > SAME_RATE * slowest.step;
    let Some(slowest) = measurements.reduce(|slowest, other| if slower(slowest, other) { other } else { slowest })
    else {
        return (f64::NAN, Vec::new());
    };
    let found = Clock::of(&slowest.times);
    let is_even = found.is_some();
    let clock = found.unwrap_or_else(|| Clock::over(&slowest.times, wanted_tick));
    describe(&signals, &clock, is_even, changes);

    let mut rows = Vec::with_capacity(clock.times.len() * signals.len());
    for (index, &(time, follows_gap)) in clock.times.iter().enumerate() {
        let end = clock.times.get(index + 1).filter(|next| !next.1).map_or(time + clock.tick, |next| next.0);
        rows.resize(rows.len() + usize::from(follows_gap) * signals.len(), f64::NAN);
        rows.extend(signals.iter().map(|signal| match signal {
            _ if signal.is_command => signal.mean_held(time, end),
            _ if is_even && signal.is_regular => signal.nearest(time),
            _ => signal.interpolated(time),
        }));
    }
    (clock.tick, rows)
}

fn describe(signals: &[Timed], clock: &Clock, is_even: bool, changes: &mut Vec<String>) {
    let tick = in_seconds(clock.tick);
    let named = |is_meant: &dyn Fn(&Timed) -> bool| {
        listed(signals.iter().filter(|signal| is_meant(signal)).map(|signal| signal.name))
    };
    let is_faster = |signal: &Timed| is_even && SAME_RATE * signal.step < clock.tick;
    let is_sparse = |signal: &Timed| !signal.is_regular || signal.step > SAME_RATE * clock.tick;
    let has_jitter = clock.jitter > ROUNDED_STAMP.max(SLIGHT_JITTER * clock.tick);
    let clauses = [
        named(&|signal| matches!(signal.samples, Cow::Owned(_)))
            .map(|_| "rows with the same time stamp are spread evenly up to the next stamp".into()),
        has_jitter.then(|| {
            format!(
                "the rows are taken as {tick} apart, though their times are off by up to {}",
                in_seconds(clock.jitter)
            )
        }),
        (clock.surplus > 0)
            .then(|| format!("of several rows within one tick only the last is kept ({} dropped)", clock.surplus)),
        named(&|signal| !(signal.is_command || is_even && signal.is_regular)).map(|names| {
            format!("the times of {names} are uneven, so the values are interpolated to a tick of {tick}")
        }),
        named(&|signal| !signal.is_command && signal.is_regular && is_faster(signal)).map(|names| {
            format!("only one sample every {tick} is kept of {names}, which is the rate of the slowest measurement")
        }),
        named(&|signal| signal.is_command && is_faster(signal))
            .map(|names| format!("each tick of {tick} gets the mean of {names}")),
        named(&|signal| signal.is_command && is_sparse(signal))
            .map(|names| format!("each value of {names} is held until the next")),
    ];
    changes.extend(clauses.into_iter().flatten());
}

impl<'a> Timed<'a> {
    fn new(signal: &'a Samples) -> Self {
        let samples = spread_within_stamps(&signal.all).map_or(Cow::Borrowed(&signal.all[..]), Cow::Owned);
        let times = Vec::from_iter(samples.iter().map(|sample| sample.time));
        let step = usual_step(&times).unwrap_or(0.0);
        let is_regular = match signal.is_command {
            true => {
                let steps = Vec::from_iter(differences(&times).into_iter().filter(|&own| own > 0.05 * step));
                let usual = steps.iter().filter(|&&own| (own / step - 1.0).abs() < 0.5).count();
                steps.len() as f64 > LONG_PAUSE && usual as f64 >= REGULAR_SHARE * steps.len() as f64
            }
            false => Clock::of(&times).is_some(),
        };
        Self { name: &signal.name, is_command: signal.is_command, samples, times, step, is_regular }
    }

    /// The last sample at or before the `time`, and the first after it.
    fn around(&self, time: f64) -> [Option<&Sample>; 2] {
        let after = self.times.partition_point(|&own| own <= time);
        [after.checked_sub(1), Some(after)].map(|index| self.samples.get(index?))
    }

    fn nearest(&self, time: f64) -> f64 {
        let distance = |sample: &Sample| (sample.time - time).abs();
        let nearest = self.around(time).into_iter().flatten().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        nearest.filter(|sample| distance(sample) <= 0.6 * self.step).map_or(f64::NAN, |sample| sample.value)
    }

    fn interpolated(&self, time: f64) -> f64 {
        match self.around(time) {
            [Some(before), _] if before.time == time => before.value,
            [Some(before), Some(after)] => {
                before.value + (after.value - before.value) * (time - before.time) / (after.time - before.time)
            }
            _ => f64::NAN,
        }
    }

    /// The mean of a command from `start` to `end`. Each sample holds until the next, but where a regular command
    /// misses a sample, its value is not known.
    fn mean_held(&self, start: f64, end: f64) -> f64 {
        // A logger stamps the signals of one tick a little apart.
        let slack = 0.25 * (end - start).min(if self.is_regular { self.step } else { f64::INFINITY });
        let Some(first) = self.times.partition_point(|&time| time <= start + slack).checked_sub(1) else {
            return f64::NAN;
        };
        let last = self.times.partition_point(|&time| time < end - slack).saturating_sub(1).max(first);
        let mut sum = 0.0;
        for index in first..=last {
            let (time, until) = (self.times[index], if index == last { end } else { self.times[index + 1] });
            if self.is_regular && until - time > 1.6 * self.step {
                return f64::NAN;
            }
            sum += self.samples[index].value * (until - if index == first { start } else { time });
        }
        if first == last { self.samples[first].value } else { sum / (end - start) }
    }
}

/// Returns `None` unless the stamps are coarser than the samples, as with ten rows for each whole second.
fn spread_within_stamps(samples: &[Sample]) -> Option<Vec<Sample>> {
    let groups = Vec::from_iter(samples.chunk_by(|a, b| a.time == b.time));
    let differ = |group: &&&[Sample]| group.iter().any(|sample| (sample.value - group[0].value).abs() > 0.0);
    if 4 * groups.iter().filter(differ).count() <= groups.len() {
        return None;
    }
    let stamp = usual_step(&Vec::from_iter(groups.iter().map(|group| group[0].time)))?;
    let spread = |(index, group): (usize, &&[Sample])| {
        // The first and the last stamp may have only some of their rows.
        let full = if index == 0 {
            groups[1].len()
        } else if index + 1 == groups.len() {
            groups[index - 1].len()
        } else {
            0
        };
        let count = full.max(group.len());
        let slots = if index == 0 { count - group.len() } else { 0 }..;
        Vec::from_iter(
            slots
                .zip(*group)
                .map(|(slot, sample)| Sample { time: sample.time + stamp * slot as f64 / count as f64, ..*sample }),
        )
    };
    let spread = Vec::from_iter(groups.iter().enumerate().flat_map(spread));
    spread.is_sorted_by(|a, b| a.time <= b.time).then_some(spread)
}
