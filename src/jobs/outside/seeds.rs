//! Tests whether a simulator obeys its seed. Learning compares gains on the same noise, and averages over seeds.

use crate::error::{Error, Result};
use crate::model::{Scenario, StructuredGain, Tick};
use crate::output::progress::Stage;
use crate::protocol::{Loads, NoiseSharing, Plan};
use crate::runtime::{Engine, Runtime};

/// The longer trial is for a disturbance that comes late.
const LENGTHS: [Tick; 2] = [256, 4096];
const FIRST_STREAM: u64 = 1 << 59;
/// The relative difference between two costs that counts as round-off. A matrix product may round each row differently.
const ROUND_OFF: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
pub enum SeedUse {
    Heeded,
    /// One seed gives different rollouts.
    Unrepeatable,
    /// All seeds give the same rollout.
    Constant,
    /// Nothing moves the plant, or it overflows.
    Unknown,
}

impl SeedUse {
    pub fn of(scenario: &Scenario, gain: &StructuredGain, loads: Loads) -> Result<Self> {
        let _stage = Stage::new("Trying the simulator", None, "");
        let mut runtime = Runtime::launch(scenario, gain, &[], &Engine::new(0, 1))?;
        let mut costs = |plan: Plan| {
            let (rollouts, reports) = (plan.rollouts, runtime.observe(Plan { loads, ..plan }, None)?);
            let cost = |rollout: usize| reports.iter().map(|report| report.readings[rollout]).sum::<f64>();
            Ok::<_, Error>(Vec::from_iter((0..rollouts).map(cost)))
        };
        let differ = |a: f64, b: f64| (a - b).abs() > ROUND_OFF * a.max(b);
        let mut found = Self::Unknown;
        for ticks in LENGTHS {
            // Two seeds and the first again run side by side. Then the second runs alone, in an instance that has been used.
            let together =
                costs(Plan { sharing: NoiseSharing::Cycle(2), ..Plan::new(3, FIRST_STREAM, vec![0, ticks]) })?;
            let alone = costs(Plan::new(1, FIRST_STREAM + 1, vec![0, ticks]))?[0];
            if differ(together[0], together[2]) || differ(together[1], alone) {
                return Ok(Self::Unrepeatable);
            } else if together[0] != together[1] && alone.is_finite() {
                return Ok(Self::Heeded);
            }
            found = if alone.is_normal() { Self::Constant } else { Self::Unknown };
        }
        Ok(found)
    }

    /// Returns what is wrong with the simulator's use of its seed, and advice on how to fix it.
    pub fn flaw(self, scenario: &Scenario) -> Option<(String, &'static str)> {
        let (name, is_fmu) = (&scenario.simulator()?.name, scenario.attached_simulator().is_none());
        let (what, help) = match (self, is_fmu) {
            (Self::Heeded | Self::Unknown, _) => return None,
            (Self::Unrepeatable, true) => (
                "gives different rollouts for the same seed",
                "its reset may be incomplete; if it has noise of its own, name its `seed_parameter`",
            ),
            (Self::Unrepeatable, false) => (
                "ignores its seed: the same seed gave different rollouts",
                "let `reset` set the whole state, and draw each rollout's noise from a generator that has that rollout's seed alone",
            ),
            (Self::Constant, true) => (
                "gives the same rollout for every seed",
                "give it `disturbances` and a `noise_std`, or name its `seed_parameter`",
            ),
            (Self::Constant, false) => (
                "ignores its seed: every seed gave the same rollout",
                "draw the noise from the seed that `reset` is given",
            ),
        };
        Some((format!("{name} {what}"), help))
    }
}

/// Refuses a simulator on which gains cannot be compared under these `loads`. Load steps make a task even without noise.
pub fn require_seeded(scenario: &Scenario, gain: &StructuredGain, loads: Loads) -> Result<()> {
    if scenario.simulator().is_none() {
        return Ok(());
    }
    let found =
        Some(SeedUse::of(scenario, gain, loads)?).filter(|&found| found != SeedUse::Constant || loads == Loads::Noise);
    found.and_then(|found| found.flaw(scenario)).map_or(Ok(()), |(message, help)| Err(Error::input(message).help(help)))
}

/// Whether a simulator comes to rest under the `gain`, from a start that is not at rest. Its steady cost is then zero
/// for every stable gain, so only its starts can tell gains apart.
pub fn moves_only_at_its_start(scenario: &Scenario, gain: &StructuredGain) -> Result<bool> {
    if scenario.simulator().is_none() {
        return Ok(false);
    }
    let mut runtime = Runtime::launch(scenario, gain, &[], &Engine::new(0, 1))?;
    for ticks in LENGTHS {
        let reports = runtime.observe(Plan::new(1, FIRST_STREAM, vec![0, ticks / 2, ticks]), None)?;
        let cost =
            |half: usize| reports.iter().map(|report| report.readings[half * report.readings.len() / 2]).sum::<f64>();
        let decay = cost(1) / cost(0);
        // Only a rollout that is on its way to rest is worth the longer trial.
        if !(ROUND_OFF..0.3).contains(&decay) {
            return Ok(decay < ROUND_OFF);
        }
    }
    Ok(false)
}
