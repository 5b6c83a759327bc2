//! Watches each tick's signals and cost, and says when the plant is in trouble.

use crate::model::Tick;

/// The running cost is a mean over about so many ticks.
const MEMORY: f64 = 20.0;
/// It may be so many times the highest that it was in the last good stage.
const OVER_PEAK: f64 = 4.0;
/// Under a gain on trial, it must exceed both a smaller multiple of that, and a multiple of what the model has promised.
const ON_TRIAL_OVER_PEAK: f64 = 2.0;
const OVER_PROMISE: f64 = 20.0;
/// Before any stage has ended, it may grow so many times while the run doubles its age. From rest, noise alone makes it grow
/// by some tens.
const FIRST_GROWTH: f64 = 1e3;
/// The trouble is over after so many ticks without it.
const RECOVERY: Tick = 50;
/// While it lasts, the alarm trips again only if the running cost has grown by this factor.
const WORSENING: f64 = 4.0;

#[derive(Clone, Copy, PartialEq)]
pub enum AlarmCause {
    Cost,
    /// The cost has gone on rising after an earlier alarm.
    RisingCost,
    /// Of this entry of [y; u].
    Bound(usize),
    /// An agent's samples have not come.
    Silence,
}

/// What a stage is to run.
pub enum Outlook {
    /// The run will be so many times as old at its end. From rest, the cost under a slow gain goes on rising with the time.
    SameGain { ageing: f64 },
    /// With its cost by the model.
    NewGain { cost: f64 },
}

pub struct Alarm {
    /// On the size of each entry of [y; u].
    bounds: Vec<f64>,
    running: f64,
    threshold: f64,
    /// Of the running cost: in this stage, and in the last good one if any has ended.
    peak: f64,
    usual_peak: Option<f64>,
    age: Tick,
    is_on_trial: bool,
    trouble: Option<Trouble>,
}

struct Trouble {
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
            trouble: None,
        }
    }

    pub fn is_calm(&self) -> bool {
        self.trouble.is_none()
    }

    /// Takes a tick's [y; u] and its cost, which is NaN if some of them are missing.
    pub fn watch(&mut self, signals: &[f64], cost: f64) -> Option<AlarmCause> {
        self.age += 1;
        self.running += if cost.is_nan() { 0.0 } else { (cost - self.running) / MEMORY };
        self.peak = self.peak.max(self.running);
        let beyond = signals.iter().zip(&self.bounds).position(|(signal, bound)| signal.abs() > *bound);
        let cause = beyond.map(AlarmCause::Bound).or(cost.is_nan().then_some(AlarmCause::Silence));
        let cause = cause.or((self.running > self.threshold).then_some(AlarmCause::Cost));
        if self.usual_peak.is_none() && self.age.is_power_of_two() && self.age >= 16 && self.peak > 0.0 {
            self.threshold = FIRST_GROWTH * self.peak;
        }
        let Some(cause) = cause else {
            self.trouble.take_if(|trouble| self.age - trouble.last_seen >= RECOVERY);
            return None;
        };
        let (tripped, next_threshold) = match &self.trouble {
            None => (Some(cause), WORSENING * self.peak),
            Some(trouble) if self.running > trouble.next_threshold => {
                (Some(AlarmCause::RisingCost), WORSENING * self.peak)
            }
            Some(trouble) => (None, trouble.next_threshold),
        };
        if tripped.is_some() && std::mem::take(&mut self.is_on_trial) {
            // The return to the last good gain jolts the plant too.
            self.threshold = self.threshold.max(WORSENING * self.running);
        }
        self.trouble = Some(Trouble { last_cause: cause, last_seen: self.age, next_threshold });
        tripped
    }

    /// The stage that has ended `was_good` or not.
    pub fn begin_stage(&mut self, was_good: bool, outlook: Outlook) {
        // A cost that has stayed high under the last good gain is the plant's own.
        let usual = self.usual_peak.filter(|_| !was_good).map_or(self.peak, |usual| usual.max(self.running));
        self.is_on_trial = matches!(outlook, Outlook::NewGain { .. });
        self.threshold = match outlook {
            _ if usual == 0.0 => f64::INFINITY,
            Outlook::SameGain { ageing } => OVER_PEAK * ageing * usual,
            Outlook::NewGain { cost } => {
                self.trouble = None;
                (ON_TRIAL_OVER_PEAK * usual).max(OVER_PROMISE * cost)
            }
        };
        (self.usual_peak, self.peak) = (Some(usual), self.running);
    }

    /// Whether a signal is out of its bounds or unseen, or was so just now.
    pub fn forbids_trials(&self) -> bool {
        self.trouble.as_ref().is_some_and(|trouble| trouble.last_cause != AlarmCause::Cost)
    }
}
