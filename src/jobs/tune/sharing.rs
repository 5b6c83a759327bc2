//! The task on which DAPI is tuned: after a load step, to restore the frequency and to share the load by droop.
//!
//! Noise alone asks for neither, and the flows on the lines are no error here, since sharing needs them. So the errors
//! are each Δf, and each microgrid's power times its droop, less that of the whole network. Both are in Hz.

use std::sync::{Arc, Mutex};

use super::objective::Objective;
use crate::error::{Error, Result};
use crate::jobs::simulate::endless_plan;
use crate::model::{Fault, LoadStep, Role, Scenario, StructuredGain, Tick};
use crate::protocol::{ConditionSchedule, Loads, Plan};
use crate::runtime::{Engine, Runtime, Trace};

/// The task lasts so many ticks or control periods after the last step, unless the user says otherwise.
const USUAL_TICKS: Tick = 3000;
const USUAL_PERIODS: Tick = 200;
/// Under random faults, each condition gets so many rollouts.
const RANDOM_ROLLOUTS: usize = 8;
/// A network with no load step gets one at its first microgrid, which droop alone would answer with this many Hz.
const STEP_IN_HZ: f64 = 0.05;

pub struct SharingTask {
    scenario: Scenario,
    faults: Vec<Fault>,
    ticks: Tick,
    objective: Objective,
}

/// The errors under one controller in one rollout or condition.
#[derive(Clone, Copy, Default)]
pub struct SharingErrors {
    pub integral: f64,
    /// The largest error at any time, and in the last tenth of the task.
    pub peak: f64,
    pub last: f64,
}

struct ErrorMeter {
    /// The entries of each microgrid's Δf and power, and its 1 / droop.
    microgrids: Vec<([usize; 2], f64)>,
    objective: Objective,
    width: usize,
    dt: f64,
    tick: Tick,
    last_tenth: Tick,
    rollouts: Vec<SharingErrors>,
}

impl Trace for ErrorMeter {
    fn tick(&mut self, signals: &[f64]) {
        let (time, stiffness) = (f64::from(self.tick) * self.dt, self.microgrids.iter().map(|own| own.1).sum::<f64>());
        for (signals, errors) in signals.chunks(self.width).zip(&mut self.rollouts) {
            let fair = self.microgrids.iter().map(|&([_, power], _)| signals[power]).sum::<f64>() / stiffness;
            for &([frequency, power], stiffness) in &self.microgrids {
                let sharing = if stiffness > 0.0 { signals[power] / stiffness - fair } else { 0.0 };
                for error in [signals[frequency].abs(), sharing.abs()] {
                    errors.integral += self.dt
                        * match self.objective {
                            Objective::Cost | Objective::Tests | Objective::Itae => time * error,
                            Objective::Ise => error * error,
                            Objective::Iae => error,
                        };
                    errors.peak = errors.peak.max(error);
                    errors.last = if self.tick < self.last_tenth { 0.0 } else { errors.last.max(error) };
                }
            }
        }
        self.tick += 1;
    }
}

impl SharingTask {
    pub fn usual_ticks(scenario: &Scenario) -> Tick {
        scenario.last_load_step().saturating_add(USUAL_TICKS.max(USUAL_PERIODS.saturating_mul(scenario.control_period)))
    }

    pub fn new(scenario: &Scenario, faults: &[Fault], ticks: Option<Tick>, objective: Objective) -> Self {
        let (mut scenario, agents) = (scenario.clone(), 0..scenario.structure.subsystems.len());
        if !scenario.has_load_steps() {
            let stiffness: f64 =
                agents.filter_map(|agent| scenario.plant.droop(agent)).map(|droop| droop.stiffness).sum();
            scenario.load_steps.push(LoadStep { channel: 0, at: 0, size: STEP_IN_HZ * stiffness });
        }
        let ticks = ticks.unwrap_or(Self::usual_ticks(&scenario));
        Self { faults: scenario.with_tolerated_faults(faults), ticks, scenario, objective }
    }

    /// The errors in each condition.
    pub fn errors(&self, gain: &StructuredGain, seed: u64) -> Result<Vec<SharingErrors>> {
        let (scenario, conditions) = (&self.scenario, self.scenario.conditions());
        let draws = if self.faults.iter().any(|fault| fault.effect.is_random()) { RANDOM_ROLLOUTS } else { 1 };
        let of_agent = |agent: usize| {
            let entries = [scenario.signal(agent, Role::Frequency)?, scenario.signal(agent, Role::Generation)?];
            Some((entries, scenario.plant.droop(agent)?.stiffness))
        };
        let meter = Arc::new(Mutex::new(ErrorMeter {
            microgrids: (0..scenario.structure.subsystems.len()).filter_map(of_agent).collect(),
            objective: self.objective,
            width: scenario.signals.labels.len(),
            dt: scenario.dt,
            tick: 0,
            last_tenth: self.ticks - self.ticks / 10,
            rollouts: vec![SharingErrors::default(); draws * conditions],
        }));
        let plan = Plan {
            rollouts: draws * conditions,
            marks: vec![0, self.ticks],
            loads: Loads::Steps,
            turns: ConditionSchedule { draws: usize::MAX, ..ConditionSchedule::default() },
            traces_all: true,
            ..endless_plan()
        };
        Runtime::launch(scenario, &scenario.as_run(gain), &self.faults, &Engine::new(seed, 1))?
            .observe(plan, Some(meter.clone()))?;
        let rollouts = &meter.lock().map_err(|_| Error::failed("the errors of a rollout were lost"))?.rollouts;
        let add = |sum: SharingErrors, own: &SharingErrors| SharingErrors {
            integral: sum.integral + own.integral / draws as f64,
            peak: sum.peak.max(own.peak),
            last: sum.last.max(own.last),
        };
        Ok((0..conditions)
            .map(|first| rollouts[first..].iter().step_by(conditions).fold(SharingErrors::default(), add))
            .collect())
    }
}
