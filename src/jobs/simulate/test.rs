//! How a gain is tested: for how long, how often, and under which loads.

use super::idle::{warn_of_late_events, warn_of_unseen_swings};
use crate::error::{Error, Result};
use crate::jobs::options::{Defaulted, choices, options, takes};
use crate::model::{Scenario, Tick};
use crate::protocol::Loads;

#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Test {
    /// The length of a rollout, with its warm-up.
    pub ticks: Tick,
    pub warmup: Tick,
    pub rollouts: u64,
    pub loads: Loads,
}

impl Test {
    pub fn all_ticks(&self) -> u64 {
        self.rollouts.saturating_mul(self.ticks.into())
    }

    pub fn check(&self) -> Result<()> {
        if self.ticks <= self.warmup || self.rollouts == 0 {
            return Err(Error::input("the test has no tick to measure")
                .help("make --seconds at least one tick longer than --warmup"));
        }
        Ok(())
    }
}

choices!(Loads { "all" => All, "noise" => Noise, "steps" => Steps });

// Each job chooses its own defaults for the options that the user leaves out.
options! {
    pub struct TestRequest {
        /// The length of a rollout of the test in seconds, with its warm-up [default for `simulate` and `run`: 20]
        seconds: Option<f64> = takes("S"),
        /// How many rollouts the test has, each with its own noise and random faults [likewise: 1]
        rollouts: Option<u64> = takes("N").within(1, 1_000_000_000),
        /// The seconds at the start of a rollout that cost and risk leave out [likewise: 0]
        warmup: Option<f64> = takes("S"),
        /// The loads of the test [for `simulate`: all; for `run`: steps, if the network has any]
        load: Option<Loads> = takes("LOAD"),
    }
}

options! {
    pub struct QualityOptions {
        /// A frequency has settled when it stays within this deviation, in Hz
        band: Defaulted<f64> = takes("HZ").usually("0.01").positive(),
    }
}

impl QualityOptions {
    /// The network's `require.settling_band` takes the place of the default.
    pub fn band(&self, scenario: &Scenario) -> f64 {
        scenario.requirements.settling_band.filter(|_| !self.band.is_given).unwrap_or(self.band.value)
    }
}

pub struct TestDefaults {
    pub seconds: f64,
    pub warmup_share: f64,
    pub rollouts: u64,
    pub loads: Loads,
}

impl TestDefaults {
    pub fn single(loads: Loads) -> Self {
        Self { seconds: 20.0, warmup_share: 0.0, rollouts: 1, loads }
    }

    /// These rollouts are long enough for most networks to reach their steady state.
    pub fn steady(rollouts: u64) -> Self {
        Self { seconds: 300.0, warmup_share: 1.0 / 3.0, rollouts, loads: Loads::Noise }
    }
}

impl TestRequest {
    pub const NOTHING: Self = Self { seconds: None, rollouts: None, warmup: None, load: None };

    pub fn resolve(&self, scenario: &Scenario, usual: TestDefaults) -> Result<Test> {
        // A plant that settles soon needs only a short warm-up, and the rest of the test shrinks with that.
        let settled = if usual.warmup_share > 0.0 {
            scenario.at_most_settling(usual.warmup_share * usual.seconds) / usual.warmup_share
        } else {
            usual.seconds
        };
        let seconds =
            self.seconds.unwrap_or(if scenario.plant.settling_seconds().is_some() { settled } else { usual.seconds });
        let test = Test {
            ticks: scenario.ticks("--seconds", seconds)?,
            warmup: scenario.ticks("--warmup", self.warmup.unwrap_or(usual.warmup_share * seconds))?,
            rollouts: self.rollouts.unwrap_or(usual.rollouts),
            loads: self.load.unwrap_or(usual.loads),
        };
        test.check()?;
        warn_of_late_events(scenario, test.ticks, matches!(test.loads, Loads::Steps | Loads::All));
        warn_of_unseen_swings(scenario);
        if self.load == Some(Loads::Steps)
            && !scenario.has_load_steps()
            && scenario.disturbance_ticks().next().is_none()
            && scenario.initial_state.is_none()
            && scenario.linear_model().is_some()
        {
            tracing::warn!("--load steps leaves the network at rest, since it has no load step; add a [[load_step]]");
        }
        if let Some(simulator) = scenario.attached_simulator().filter(|_| self.load == Some(Loads::Steps)) {
            tracing::warn!("--load steps cannot switch off any noise that {} has of its own", simulator.name);
        }
        Ok(test)
    }
}
