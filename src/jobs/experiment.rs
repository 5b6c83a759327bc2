//! Independent experiments, each described in full, so that any thread can run any of them.

use serde::{Deserialize, Serialize};

use super::gains::NamedGain;
use super::learn::{LearningSettings, Observers, learn};
use super::simulate::Steadiness;
use super::simulate::{Rollouts, Test, USUAL_BAND};
use crate::analysis::{Condition, Omissions};
use crate::analysis::{Effort, Omission};
use crate::error::{Error, Result};
use crate::input::{FmuPermit, NetworkFile, Permit, gain_from_json};
use crate::interrupt;
use crate::interrupt::{Scope, in_parallel};
use crate::model::{Phase, Stability};
use crate::output::progress::Stage;
use crate::protocol::{decode, encode};
use crate::runtime::Engine;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Experiment {
    /// A network file that refers to no other file but an FMU.
    pub network: String,
    pub gain: GainSource,
    pub test: Test,
    pub seed: u64,
    /// Whether the exact figures are wanted too, where the linear loop describes the network.
    pub analyse: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum GainSource {
    /// The text of a gain file.
    Given(String),
    Named(NamedGain),
    Learned {
        budget: Option<u64>,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Measurement {
    /// Why the experiment has no figures, for example because no gain meets the bound.
    pub failure: Option<String>,
    pub cost: f64,
    pub risk: f64,
    /// The largest frequency deviation in the first rollout, in Hz.
    pub peak_frequency: f64,
    /// The largest deviation in any rollout.
    pub worst_peak_frequency: f64,
    /// `nadir` and `itae` are means over the rollouts. The nadir is that of the microgrid where it is lowest.
    pub nadir: f64,
    pub itae: f64,
    /// Whether the state overflowed, or a frequency left the range in which a grid survives.
    pub ran_away: bool,
    /// The state messages, and their bytes, per simulated second.
    pub messages: f64,
    pub bytes: f64,
    pub exact: Option<SteadyFigures>,
    /// The stability as far as the linear loop and any long run show it.
    pub known_stability: Option<bool>,
}

/// The exact steady-state figures, computed from the linear model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SteadyFigures {
    pub spectral_radius: f64,
    /// `None` if the loop is unstable.
    pub cost_and_risk: Option<[f64; 2]>,
    pub omissions: Omissions,
}

impl Measurement {
    /// The exact cost and risk, if there is a formula and the loop is stable.
    pub fn steady(&self) -> Option<[f64; 2]> {
        self.exact.as_ref()?.cost_and_risk
    }

    pub fn stability(&self) -> Stability {
        match self.known_stability {
            Some(is_stable) => Stability::decided(is_stable),
            None if self.cost.is_finite() => Stability::Unknown,
            None => Stability::Unstable,
        }
    }
}

/// Runs the experiments on the engine's hosts, or else on its threads. The measurements keep the experiments' order.
pub fn run_each(experiments: &[Experiment], permit: &Permit, engine: &Engine) -> Result<Vec<Measurement>> {
    let stage = Stage::new("Running", Some(experiments.len() as u64), "experiments");
    let ticks = experiments.iter().map(|experiment| experiment.test.all_ticks()).fold(0, u64::saturating_add);
    let learns = experiments.iter().any(|experiment| matches!(experiment.gain, GainSource::Learned { .. }));
    stage.expect(ticks, if learns { ", and the learning besides" } else { "" });
    let Some(hosts) = &engine.hosts else {
        return Ok(in_parallel(experiments.len(), engine.threads, &|index| {
            let measurement = experiments[index].run(permit);
            stage.advance(1);
            measurement
        }));
    };
    if permit.fmu != FmuPermit::Refused {
        hosts.require_fmu();
    }
    let is_outside = permit.simulator.is_some() || permit.fmu != FmuPermit::Refused;
    let count_ticks = |ticks: u64| is_outside.then(|| Scope::current().count_ticks(ticks));
    count_ticks(0);
    let progress = || {
        stage.advance(1);
        count_ticks(ticks / experiments.len() as u64);
    };
    let measurements = hosts.run_each(experiments.len(), &|index| encode(&experiments[index]), &progress)?;
    let measurements: Option<_> = measurements.iter().map(|measurement| decode(measurement)).collect();
    measurements.ok_or_else(|| Error::failed("a worker's measurement cannot be read"))
}

/// Runs an encoded experiment on a host, and encodes the measurement. `None` if the bytes are no experiment.
pub fn run_encoded(experiment: &[u8], permit: &Permit) -> Option<Vec<u8>> {
    Some(encode(&decode::<Experiment>(experiment)?.run(permit)))
}

impl Experiment {
    fn run(&self, permit: &Permit) -> Measurement {
        let nothing = Measurement {
            cost: f64::NAN,
            risk: f64::NAN,
            peak_frequency: f64::NAN,
            worst_peak_frequency: f64::NAN,
            nadir: f64::NAN,
            itae: f64::NAN,
            messages: f64::NAN,
            bytes: f64::NAN,
            ..Measurement::default()
        };
        self.attempt(permit).unwrap_or_else(|error| Measurement { failure: Some(error.message().into()), ..nothing })
    }

    fn attempt(&self, permit: &Permit) -> Result<Measurement> {
        interrupt::check()?;
        let mut file = NetworkFile::from_text_with(&self.network, permit)?;
        let engine = Engine::new(self.seed, 1);
        self.test.check()?;
        let gain = match &self.gain {
            GainSource::Given(text) => gain_from_json(text, &file.scenario)?,
            GainSource::Named(name) => name.clone().gain(&mut file)?,
            GainSource::Learned { budget } => {
                let settings = LearningSettings::paired(&file.scenario, *budget);
                let learned =
                    learn(&file.scenario, &settings, &engine, Observers { progress: &mut |_| {}, checkpoints: None })?;
                learned.check.values.as_ref().ok_or_else(|| Error::failed("learning found no stable gain"))?;
                learned.gain
            }
        };
        let scenario = file.scenario;
        let faults = scenario.faults_during(Phase::Test);
        let analysis = || Condition::if_complete(&scenario, &faults)?.with_gain(&scenario, &gain).ok()?.exact().ok();
        let exact = self.analyse.then(analysis).flatten();
        let known_stability = match &exact {
            Some(exact) => exact.stability(),
            None if self.analyse && Omissions::of(&scenario).contains(Omission::Limits) => {
                Steadiness::of(&scenario, &gain, &faults, Some(Effort::Solve))?.stability()
            }
            None => Stability::Unknown,
        };
        let seconds = scenario.dt * f64::from(self.test.ticks) * self.test.rollouts as f64;
        let rollouts =
            Rollouts { scenario: &scenario, gain: &gain, faults: &faults, test: &self.test, engine: &engine };
        let simulated = rollouts.follow(Some(USUAL_BAND), None)?;
        let [cost, risk] = simulated.cost_and_risk(&scenario).map(|value| value.mean());
        let traffic = simulated.traffic.state();
        Ok(Measurement {
            failure: None,
            known_stability: known_stability.into(),
            cost,
            risk,
            peak_frequency: simulated.quality.first_peak(),
            worst_peak_frequency: simulated.quality.worst_peak(),
            nadir: simulated.quality.lowest_mean_nadir(),
            itae: simulated.quality.errors.itae.estimate.mean(),
            ran_away: !cost.is_finite() || simulated.quality.runaway().is_some(),
            messages: traffic.sent as f64 / seconds,
            bytes: traffic.bytes as f64 / seconds,
            exact: exact.map(|exact| SteadyFigures {
                spectral_radius: exact.spectral_radius,
                cost_and_risk: exact.values.map(|values| scenario.cost_and_risk(&values)),
                omissions: exact.omissions,
            }),
        })
    }
}
