//! Watches each tick's signals and cost, and says when the plant is in trouble.

use crate::model::Tick;

/// The running cost is a mean over about so many ticks.
const MEAN_TICKS: f64 = 20.0;
/// The running cost may be so many times its peak in the last good stage.
const OVER_PEAK: f64 = 4.0;
/// Under a gain on trial, the alarm trips only above both this multiple of that peak and the next of the model's cost.
const ON_TRIAL_OVER_PEAK: f64 = 2.0;
const OVER_PROMISE: f64 = 20.0;
/// Before any stage has ended, the running cost may grow so many times while the run doubles its age. From rest, noise
/// alone makes it grow by some tens.
const FIRST_GROWTH: f64 = 1e3;
/// An alarm is over after so many ticks without its cause.
const RECOVERY_TICKS: Tick = 50;
/// While an alarm lasts, it trips again only if the running cost has grown by this factor.
const WORSENING: f64 = 4.0;

#[derive(Clone, Copy, PartialEq)]
pub enum AlarmCause {
    Cost,
    /// The cost has gone on rising after an earlier alarm.
    RisingCost,
    /// This entry of [y; u] is beyond its bound.
    Bound(usize),
    /// An agent's samples have not come.
    Silence,
}

/// The gain that the next stage will run.
pub enum NextStage {
    /// The stage makes the run so many times as old. From rest, the cost under a slow gain goes on rising with time.
    SameGain { ageing: f64 },
    /// The model promises this cost.
    NewGain { cost: f64 },
}

pub struct Alarm {
    /// The largest size that each entry of [y; u] may have.
    bounds: Vec<f64>,
    running: f64,
    threshold: f64,
    /// The peak of the running cost in this stage, and in the last good stage if one has ended.
    peak: f64,
    usual_peak: Option<f64>,
    age: Tick,
    is_on_trial: bool,
    active: Option<ActiveAlarm>,
}

struct ActiveAlarm {
    last_cause: AlarmCause,
    last_seen: Tick,
    /// The running cost at which the alarm trips again.
    next_threshold: f64,
}

impl Alarm {
    pub fn new(bounds: Vec<f64>) -> Self {
        Self {
            bounds,
            running: 0.0,
            threshold: f64::INFINITY,
            peak: 0.0,
            usual_peak: None,
            age: 0,
            is_on_trial: false,
            active: None,
        }
    }

    pub fn is_calm(&self) -> bool {
        self.active.is_none()
    }

    /// Takes a tick's [y; u] and its cost, which is NaN if some of them are missing.
    pub fn watch(&mut self, signals: &[f64], cost: f64) -> Option<AlarmCause> {
        self.age += 1;
        self.running += if cost.is_nan() { 0.0 } else { (cost - self.running) / MEAN_TICKS };
        self.peak = self.peak.max(self.running);
        let beyond = signals.iter().zip(&self.bounds).position(|(signal, bound)| signal.abs() > *bound);
        let cause = beyond.map(AlarmCause::Bound).or(cost.is_nan().then_some(AlarmCause::Silence));
        let cause = cause.or((self.running > self.threshold).then_some(AlarmCause::Cost));
        if self.usual_peak.is_none() && self.age.is_power_of_two() && self.age >= 16 && self.peak > 0.0 {
            self.threshold = FIRST_GROWTH * self.peak;
        }
        let Some(cause) = cause else {
            self.active.take_if(|active| self.age - active.last_seen >= RECOVERY_TICKS);
            return None;
        };
        let (tripped, next_threshold) = match &self.active {
            None => (Some(cause), WORSENING * self.peak),
            // While a signal is merely beyond its bound, the cost may still be rising from rest to its usual level.
            Some(active) if self.running > active.next_threshold && self.running > self.threshold => {
                (Some(AlarmCause::RisingCost), WORSENING * self.peak)
            }
            Some(active) => (None, active.next_threshold),
        };
        if tripped.is_some() && std::mem::take(&mut self.is_on_trial) {
            // The return to the last good gain jolts the plant too.
            self.threshold = self.threshold.max(WORSENING * self.running);
        }
        self.active = Some(ActiveAlarm { last_cause: cause, last_seen: self.age, next_threshold });
        tripped
    }

    /// `was_good` is about the stage that has just ended.
    pub fn begin_stage(&mut self, was_good: bool, next_stage: NextStage) {
        // A cost that has stayed high under the last good gain is the plant's own.
        let usual = self.usual_peak.filter(|_| !was_good).map_or(self.peak, |usual| usual.max(self.running));
        self.is_on_trial = matches!(next_stage, NextStage::NewGain { .. });
        self.threshold = match next_stage {
            _ if usual == 0.0 => f64::INFINITY,
            NextStage::SameGain { ageing } => OVER_PEAK * ageing * usual,
            NextStage::NewGain { cost } => {
                self.active = None;
                (ON_TRIAL_OVER_PEAK * usual).max(OVER_PROMISE * cost)
            }
        };
        (self.usual_peak, self.peak) = (Some(usual), self.running);
    }

    /// Whether a signal is out of its bounds or unseen, or was so just now.
    pub fn forbids_trials(&self) -> bool {
        self.active.as_ref().is_some_and(|active| active.last_cause != AlarmCause::Cost)
    }
}
