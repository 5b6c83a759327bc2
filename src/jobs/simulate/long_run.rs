//! A long run without noise, which shows what no linear model can: whether a loop with limits comes to rest.

use std::sync::{Arc, Mutex};

use serde::Serialize;

use super::rollouts::endless_plan;
use crate::error::{Error, Result};
use crate::model::{Fault, MOST_TICKS, Scenario, Stability, StructuredGain, TRIP_DEVIATION, Tick};
use crate::numeric::PACK;
use crate::output::format::{duration, rough};
use crate::output::progress::Stage;
use crate::output::verdict::Severity;
use crate::protocol::{ConditionSchedule, Loads, Plan};
use crate::runtime::{Engine, Runtime, Trace};

/// After the last event, the run lasts so many ticks, control periods, or time constants of the linear loop.
const LEAST_TICKS: f64 = 12_000.0;
const LEAST_PERIODS: f64 = 600.0;
const TIME_CONSTANTS: f64 = 12.0;
/// A network that has no load step is first stirred by its noise, for so many ticks.
const STIRRING_TICKS: Tick = 1000;
/// The most ticks times states, for one pack of rollouts. That takes about a second.
const MOST_WORK: f64 = 6e6;
/// The run falls into so many windows. The last is compared with the one in the middle.
const WINDOWS: usize = 8;
/// A frequency rests if it stays in a band of so many Hz. For any other signal, the band is this share of its peak.
const RESTING_FREQUENCY: f64 = 2e-3;
const RESTING_SHARE: f64 = 2e-2;
/// A swing that shrinks to this share is dying out, and a size that rises by its inverse is growing.
const SHRINKING: f64 = 0.8;
/// A frequency that rests further than so many Hz from its nominal value has not been restored.
const RESTORED: f64 = 0.01;

/// The endings go from the best to the worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    ComesToRest,
    StillSettling,
    KeepsSwinging,
    RunsAway,
}

#[derive(Clone, Copy, Serialize)]
pub struct LongRun {
    pub ending: Ending,
    pub seconds: f64,
    /// How far a frequency moves from peak to peak at the end, and how far from its nominal value it does so. Both are
    /// in Hz, and `None` for a plant without frequencies.
    swing: Option<f64>,
    offset: Option<f64>,
    /// Whether random faults keep disturbing the loop, so that a swing need not be its own.
    #[serde(skip)]
    is_disturbed: bool,
    /// False data that is only added to a signal does not bear on stability, so the run is without it.
    #[serde(skip)]
    leaves_out_false_data: bool,
}

/// The lowest and highest value of each watched signal in each window, by rollout.
struct Extremes {
    /// Each watched signal has its entry among the signals of a rollout, and a factor for its value.
    watched: Vec<(usize, f64)>,
    width: usize,
    window: Tick,
    tick: Tick,
    ranges: Vec<[[f64; 2]; WINDOWS]>,
}

impl Trace for Extremes {
    fn tick(&mut self, signals: &[f64]) {
        let window = ((self.tick / self.window) as usize).min(WINDOWS - 1);
        let values =
            signals.chunks(self.width).flat_map(|own| self.watched.iter().map(|&(entry, scale)| scale * own[entry]));
        for (ranges, value) in self.ranges.iter_mut().zip(values) {
            let ([low, high], value) = (ranges[window], if value.is_nan() { f64::INFINITY } else { value });
            ranges[window] = [low.min(value), high.max(value)];
        }
        self.tick += 1;
    }
}

impl LongRun {
    /// One run for each of the scenario's conditions, on top of the `faults`. `radius` is that of the linear loop. The
    /// list is empty if the plant cannot run without noise, or if the runs would take too long.
    pub fn each(
        scenario: &Scenario,
        gain: &StructuredGain,
        faults: &[Fault],
        radius: Option<f64>,
    ) -> Result<Vec<Self>> {
        let mut faults = scenario.with_tolerated_faults(faults);
        let leaves_out_false_data = faults.iter().any(|fault| fault.effect.is_additive());
        faults.retain(|fault| !fault.effect.is_additive());
        let mut runs = Self::under(scenario, gain, &faults, radius)?;
        // A swing is the loop's own if it lasts without the faults that keep disturbing it.
        if runs.iter().any(|run| run.is_disturbed && run.ending == Ending::KeepsSwinging) {
            faults.retain(|fault| !fault.keeps_changing());
            let undisturbed = runs.iter_mut().zip(Self::under(scenario, gain, &faults, radius)?);
            undisturbed
                .filter(|(run, calm)| calm.ending >= run.ending.max(Ending::KeepsSwinging))
                .for_each(|(run, calm)| *run = calm);
        }
        Ok(runs.into_iter().map(|run| Self { leaves_out_false_data, ..run }).collect())
    }

    fn under(scenario: &Scenario, gain: &StructuredGain, faults: &[Fault], radius: Option<f64>) -> Result<Vec<Self>> {
        let last_kick = if scenario.has_load_steps() || scenario.initial_state.is_some() { 0 } else { STIRRING_TICKS };
        let of_faults =
            faults.iter().flat_map(|fault| [fault.window.start, fault.window.end]).filter(|&tick| tick < Tick::MAX);
        let last_event = f64::from(of_faults.chain([scenario.last_load_step(), last_kick]).max().unwrap_or(0));
        let slowest = radius.filter(|&radius| radius < 1.0 - 1e-8).map_or(0.0, |radius| -radius.ln().recip());
        let after = LEAST_TICKS.max(LEAST_PERIODS * f64::from(scenario.control_period)).max(TIME_CONSTANTS * slowest);
        // The window in the middle must come after the last event.
        let wanted = (last_event + after).max(2.5 * last_event);
        let (rollouts, signals) = (scenario.conditions(), &scenario.signals);
        let affordable = MOST_WORK / signals.states.max(10) as f64 / (rollouts.div_ceil(PACK) as f64).sqrt();
        let ticks = wanted.min(affordable).min(MOST_TICKS.into()) as Tick;
        if !scenario.plant.capabilities().small_signals || f64::from(ticks) < LEAST_TICKS.max(2.5 * last_event) {
            return Ok(Vec::new());
        }

        let _stage = Stage::new("Running without noise", None, "");
        let has_frequencies = !signals.frequencies.is_empty();
        let watched = match has_frequencies {
            true => Vec::from_iter(signals.frequencies.iter().map(|frequency| (frequency.state, frequency.scale))),
            false => Vec::from_iter((0..signals.outputs).map(|output| (output, 1.0))),
        };
        let (count, window) = (watched.len(), ticks / WINDOWS as Tick);
        let ranges = vec![[[f64::INFINITY, f64::NEG_INFINITY]; WINDOWS]; rollouts * count];
        let extremes = Arc::new(Mutex::new(Extremes { watched, width: signals.labels.len(), window, tick: 0, ranges }));
        let plan = Plan {
            rollouts,
            marks: vec![0, ticks],
            loads: Loads::Steps,
            kicked: if last_kick > 0 { rollouts } else { 0 },
            last_kick,
            turns: ConditionSchedule { draws: usize::MAX, ..ConditionSchedule::default() },
            traces_all: true,
            ..endless_plan()
        };
        Runtime::launch(scenario, &scenario.as_run(gain), faults, &Engine::new(1, 1))?
            .observe(plan, Some(extremes.clone()))?;

        let extremes = extremes.lock().map_err(|_| Error::failed("the long run was lost"))?;
        let of_condition = |(condition, ranges): (usize, &[_])| {
            let applies = |fault: &&Fault| fault.turn.is_none_or(|turn| turn.condition == condition);
            let (ending, [swing, offset]) = classify(ranges, has_frequencies, f64::from(ticks) < wanted.floor());
            let [swing, offset] = [swing, offset].map(|size| has_frequencies.then_some(size));
            let is_disturbed = faults.iter().filter(applies).any(Fault::keeps_changing);
            Self { ending, seconds: scenario.seconds(ticks), swing, offset, is_disturbed, leaves_out_false_data: false }
        };
        Ok(extremes.ranges.chunks(count).enumerate().map(of_condition).collect())
    }

    /// The stability of the loop with its limits, from that of the loop without them.
    pub fn stability(&self, without_limits: Stability) -> Stability {
        match self.ending {
            Ending::RunsAway => Stability::Unstable,
            Ending::KeepsSwinging if !self.is_disturbed => Stability::Unstable,
            Ending::ComesToRest if without_limits == Stability::Stable => Stability::Stable,
            Ending::ComesToRest | Ending::StillSettling | Ending::KeepsSwinging => Stability::Unknown,
        }
    }

    pub fn is_unstable(&self) -> bool {
        self.stability(Stability::Unknown) == Stability::Unstable
    }

    pub fn severity(&self) -> Severity {
        match self.ending {
            Ending::ComesToRest if self.offset.is_none_or(|offset| offset <= RESTORED) => Severity::Answer,
            Ending::StillSettling => Severity::Doubt,
            Ending::KeepsSwinging | Ending::ComesToRest if self.is_disturbed => Severity::Doubt,
            Ending::ComesToRest | Ending::KeepsSwinging | Ending::RunsAway => Severity::Alarm,
        }
    }

    /// A clause, as in `the frequency comes to rest in a run of 20 min without noise`.
    pub fn clause(&self) -> String {
        let by = self.swing.map_or(String::new(), |swing| format!(" by {} mHz from peak to peak", rough(1e3 * swing)));
        let offset = self.offset.filter(|&offset| offset > RESTORED);
        let what = match self.ending {
            Ending::ComesToRest => offset.map_or("comes to rest".into(), |offset| {
                format!("comes to rest {} mHz from its nominal value", rough(1e3 * offset))
            }),
            Ending::StillSettling => "has not yet come to rest".into(),
            Ending::KeepsSwinging => format!("keeps swinging{by}"),
            Ending::RunsAway => "runs away".into(),
        };
        let subject = if self.swing.is_some() { "frequency" } else { "plant" };
        let or = if self.leaves_out_false_data { " or false data" } else { "" };
        format!("the {subject} {what} in a run of {} without noise{or}", duration(self.seconds))
    }
}

/// The worst ending among the signals, their largest swing and their largest offset. A run that `is_cut_short` cannot
/// tell a slow mode from one that grows or lasts.
fn classify(signals: &[[[f64; 2]; WINDOWS]], are_frequencies: bool, is_cut_short: bool) -> (Ending, [f64; 2]) {
    let (size, swing) = (|[low, high]: [f64; 2]| high.max(-low), |[low, high]: [f64; 2]| high - low);
    let peak = |windows: &[[f64; 2]]| windows.iter().copied().map(size).fold(0.0, f64::max);
    let round_off = 1e-9 * peak(signals.as_flattened());
    let ending = |windows: &[[f64; 2]; WINDOWS]| {
        let (middle, last, peak) = (windows[WINDOWS / 2], windows[WINDOWS - 1], peak(windows));
        let resting = if are_frequencies { RESTING_FREQUENCY } else { round_off.max(RESTING_SHARE * peak) };
        let grows = SHRINKING * size(last) > size(middle) && size(last) == peak;
        if !peak.is_finite() || are_frequencies && peak > TRIP_DEVIATION {
            Ending::RunsAway
        } else if swing(last) <= resting {
            Ending::ComesToRest
        } else if is_cut_short || swing(last) < SHRINKING * swing(middle) {
            Ending::StillSettling
        } else if grows {
            Ending::RunsAway
        } else {
            Ending::KeepsSwinging
        }
    };
    let largest =
        |of: &dyn Fn([f64; 2]) -> f64| signals.iter().map(|windows| of(windows[WINDOWS - 1])).fold(0.0, f64::max);
    let worst = signals.iter().map(ending).max().unwrap_or(Ending::ComesToRest);
    (worst, [largest(&swing), largest(&|[low, high]| low.midpoint(high).abs())])
}
