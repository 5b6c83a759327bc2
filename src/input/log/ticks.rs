//! Finds the ticks of a logger's clock in its time stamps, which are rounded, jitter, and may miss or repeat a tick.

use super::samples::{differences, to_digits};
use crate::numeric::{median, quantiles};

/// A pause of more ticks is a gap whatever its length, since the ticks after it need not line up with those before.
pub const LONG_PAUSE: f64 = 20.0;
/// A stamp that misses its tick by more than this share of one does not fit the clock.
const MOST_JITTER: f64 = 0.35;
/// Stamps are uneven if more than this share of them do not fit.
const MOST_MISFITS: f64 = 0.1;
/// The clock follows a stamp that is early or late by this share, so that it finds a new phase after an event.
const TRACKING: f64 = 0.1;

pub struct Clock {
    pub tick: f64,
    /// The time of each tick that has a sample, and whether ticks are missing before it.
    pub times: Vec<(f64, bool)>,
    /// The most by which the step between two stamps misses a whole number of ticks.
    pub jitter: f64,
    /// The number of samples that a later one in the same tick has replaced.
    pub surplus: usize,
}

/// The mean of the steps that are about as long as most. Returns `None` if all `times` are equal.
pub fn usual_step(times: &[f64]) -> Option<f64> {
    let steps = differences(times);
    let middle = median(steps.iter().copied().filter(|&step| step > 0.0))?;
    let single = || steps.iter().filter(|&&step| step > 0.25 * middle && step < 1.75 * middle);
    Some(single().sum::<f64>() / single().count() as f64).filter(|step| step.is_normal())
}

impl Clock {
    /// Returns `None` if the `times` follow no clock, as those of a solver with variable steps do.
    pub fn of(times: &[f64]) -> Option<Self> {
        let step = usual_step(times)?;
        let mut clock = Self { tick: step, times: vec![(times[0], false)], jitter: 0.0, surplus: 0 };
        let (mut expected, mut misfits, mut stretches, mut ticks, mut length) = (times[0], 0, 1.0f64, 0.0, 0.0);
        for pair in times.windows(2) {
            let (time, elapsed) = (pair[1], pair[1] - pair[0]);
            if elapsed > LONG_PAUSE * step {
                clock.times.push((time, true));
                (expected, stretches) = (time, stretches + 1.0);
                continue;
            }
            let is_repeat = elapsed < 0.05 * step;
            let passed = if is_repeat { 0.0 } else { ((time - expected) / step).round().max(0.0) };
            let miss = time - expected - passed * step;
            misfits += usize::from(!is_repeat && (passed == 0.0 || miss.abs() > MOST_JITTER * step));
            expected += passed * step + TRACKING * miss;
            (ticks, length) = (ticks + passed, length + elapsed);
            clock.jitter = clock.jitter.max((elapsed - passed * step).abs());
            match clock.times.last_mut().filter(|_| passed == 0.0) {
                Some(last) => (last.0, clock.surplus) = (time, clock.surplus + 1),
                None => clock.times.push((time, passed > 1.0)),
            }
        }
        clock.tick = roundest(length / ticks, 2.0 * clock.jitter * stretches.sqrt() / ticks);
        (clock.tick.is_normal() && misfits as f64 <= MOST_MISFITS * times.len() as f64).then_some(clock)
    }

    /// Even ticks over uneven `times`, but for their long pauses. The `wanted` tick is taken unless most of its ticks
    /// would have no sample.
    pub fn over(times: &[f64], wanted: Option<f64>) -> Self {
        let steps = differences(times);
        let pause = LONG_PAUSE * quantiles(steps.iter().copied(), [0.9]).map_or(0.0, |[long]| long);
        let unbroken = || steps.iter().filter(|&&step| step <= pause);
        let mean = unbroken().sum::<f64>() / unbroken().count() as f64;
        let tick = wanted.filter(|&wanted| wanted >= mean / 2.0).unwrap_or(to_digits(mean, 2));
        let mut clock = Self { tick, times: Vec::new(), jitter: 0.0, surplus: 0 };
        for stretch in times.chunk_by(|earlier, later| later - earlier <= pause).filter(|_| tick.is_normal()) {
            let count = ((stretch[stretch.len() - 1] - stretch[0]) / tick) as usize;
            clock.times.extend(
                (0..=count).map(|index| (stretch[0] + index as f64 * tick, index == 0 && stretch[0] > times[0])),
            );
        }
        clock
    }
}

/// The tick or the rate with the fewest digits within the `tolerance`, such as 0.02 s or 60 in a second.
fn roundest(tick: f64, tolerance: f64) -> f64 {
    let mut rounded = (1..=4).flat_map(|digits| [to_digits(tick, digits), to_digits(tick.recip(), digits).recip()]);
    rounded.find(|other| (other - tick).abs() <= tolerance.min(0.01 * tick)).unwrap_or(tick)
}
