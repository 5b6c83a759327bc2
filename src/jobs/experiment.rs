//! Independent experiments, each described in full, so that any thread can run any of them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::context::OwnController;
use super::gains::NamedGain;
use super::learn::{LearningSettings, Observers, learn};
use super::simulate::{Performance, Rollouts, Steadiness, Test, USUAL_BAND};
use crate::analysis::{Condition, Effort, Omission, Omissions};
use crate::error::{Error, Result};
use crate::input::{NetworkFile, Permit, gain_from_json, gain_to_json};
use crate::interrupt;
use crate::model::{Case, Constraint, Limit, Phase, Quantity, RISK, Scenario, Stability, StructuredGain};
use crate::numeric::Sparse;
use crate::protocol::{decode, encode};
use crate::runtime::{Engine, UserController};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Experiment {
    /// A network file that refers to no other file but an FMU. With `None`, it is the job's own, which only this process has.
    pub network: Option<Arc<str>>,
    pub case: Case,
    pub gain: GainSource,
    pub test: Test,
    pub seed: u64,
    pub detail: Detail,
}

/// What an experiment finds beside the means of its rollouts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Detail {
    Nothing,
    /// The stability, and the exact figures where the linear loop describes the network.
    SteadyState,
    /// The worst of each figure that a requirement can limit.
    Performance,
    /// The figures of each rollout, in place of all else.
    EachRollout,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum GainSource {
    /// The text of a gain file.
    Given(Arc<str>),
    /// The position among the user's own controllers.
    Own(usize),
    Named(NamedGain),
    Learned {
        budget: Option<u64>,
    },
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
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
    pub performance: Performance,
    pub each_rollout: Vec<RolloutFigures>,
}

/// The means per tick of one rollout. A figure that the network lacks is NaN.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RolloutFigures {
    pub cost: f64,
    pub risk: f64,
    /// The RMS deviation over all frequencies, in Hz.
    pub frequency: f64,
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

    pub fn of_failure(error: &Error) -> Self {
        Self {
            failure: Some(error.message().into()),
            cost: f64::NAN,
            risk: f64::NAN,
            peak_frequency: f64::NAN,
            worst_peak_frequency: f64::NAN,
            nadir: f64::NAN,
            itae: f64::NAN,
            messages: f64::NAN,
            bytes: f64::NAN,
            ..Self::default()
        }
    }
}

/// Runs an encoded experiment on a host, and encodes the measurement. `None` if the bytes are no experiment.
pub fn run_encoded(experiment: &[u8], permit: &Permit) -> Option<Vec<u8>> {
    let experiment: Experiment = decode(experiment)?;
    let file = NetworkFile::from_text_with(experiment.network.as_ref()?, permit);
    let measurement = file.and_then(|file| experiment.run(file, &[], 1));
    Some(encode(&measurement.unwrap_or_else(|error| Measurement::of_failure(&error))))
}

impl Experiment {
    /// Runs in this process, on the `file` that the experiment's network stands for.
    pub fn run(&self, mut file: NetworkFile, own: &[OwnController], threads: usize) -> Result<Measurement> {
        interrupt::check()?;
        self.test.check()?;
        let (gain, controller) = self.gain.resolve(&mut file, own, &Engine::new(self.seed, threads))?;
        let engine = Engine {
            controller,
            gauges_performance: self.detail == Detail::Performance,
            ..Engine::new(self.seed, threads)
        };
        let scenario = &file.scenario.in_case(&self.case)?;
        let faults = &scenario.faults_during(Phase::Test);
        let rollouts = Rollouts { scenario, gain: &gain, faults, test: &self.test, engine: &engine };
        if self.detail == Detail::EachRollout {
            return Ok(Measurement { each_rollout: measure_each(rollouts)?, ..Measurement::default() });
        }

        let is_analysed = self.detail == Detail::SteadyState && engine.controller.is_none();
        let analysis = || Condition::if_complete(scenario, faults)?.with_gain(scenario, &gain).ok()?.exact().ok();
        let exact = is_analysed.then(analysis).flatten();
        let known_stability = match &exact {
            Some(exact) => exact.stability(),
            None if is_analysed && Omissions::of(scenario).contains(Omission::Limits) => {
                Steadiness::of(scenario, &gain, faults, Some(Effort::Solve))?.stability()
            }
            None => Stability::Unknown,
        };

        let seconds = scenario.dt * f64::from(self.test.ticks) * self.test.rollouts as f64;
        let simulated = rollouts.follow(Some(scenario.requirements.settling_band.unwrap_or(USUAL_BAND)), None)?;
        let [cost, risk] = simulated.cost_and_risk(scenario).map(|value| value.mean());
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
            performance: simulated.performance.unwrap_or_default(),
            each_rollout: Vec::new(),
        })
    }
}

impl GainSource {
    pub fn of(gain: &StructuredGain, file: &NetworkFile) -> Self {
        Self::Given(gain_to_json(gain, &file.scenario).into())
    }

    /// Returns the gain, and any controller of the user's `own` that decides in its place. A gain may add links to the `file`.
    pub fn resolve(
        &self,
        file: &mut NetworkFile,
        own: &[OwnController],
        engine: &Engine,
    ) -> Result<(StructuredGain, Option<UserController>)> {
        let gain = match self {
            Self::Given(text) => gain_from_json(text, &file.scenario)?,
            Self::Named(name) => name.clone().gain(file)?,
            Self::Own(position) => {
                let own = own
                    .get(*position)
                    .ok_or_else(|| Error::input("a controller of your own runs only in your process"))?;
                return Ok((StructuredGain::zero(&file.scenario.structure), Some((own.on_network)(file))));
            }
            Self::Learned { budget } => {
                let settings = LearningSettings::paired(&file.scenario, *budget);
                let learned =
                    learn(&file.scenario, &settings, engine, Observers { progress: &mut |_| {}, checkpoints: None })?;
                learned.check.values.as_ref().ok_or_else(|| Error::failed("learning found no stable gain"))?;
                learned.gain
            }
        };
        Ok((gain, None))
    }
}

fn measure_each(rollouts: Rollouts) -> Result<Vec<RolloutFigures>> {
    let mut metered = rollouts.scenario.clone();
    metered.constraints.retain(|constraint| constraint.name == RISK);
    let of_frequency = (!metered.signals.frequencies.is_empty()).then_some(1 + metered.constraints.len());
    metered.constraints.extend(of_frequency.map(|_| mean_square_frequency(rollouts.scenario)));
    let mut each = Vec::new();
    Rollouts { scenario: &metered, ..rollouts }.each_batch(None, None, &mut |readings| {
        each.extend((0..readings.rollouts).map(|rollout| RolloutFigures {
            cost: readings.total(0, rollout),
            risk: metered.risk().map_or(f64::NAN, |risk| readings.total(1 + risk, rollout)),
            frequency: of_frequency.map_or(f64::NAN, |quantity| readings.total(quantity, rollout).sqrt()),
        }));
    })?;
    Ok(each)
}

fn mean_square_frequency(scenario: &Scenario) -> Constraint {
    let (signals, owners) = (&scenario.signals, scenario.structure.owners());
    let count = signals.frequencies.len();
    let factor = (count as f64).sqrt().recip();
    let entries = signals.frequencies.iter().enumerate().map(|(term, own)| (term, own.state, own.scale * factor));
    let factors = Sparse::new(count, signals.states + signals.inputs, entries);
    let owners = signals.frequencies.iter().map(|frequency| owners[frequency.state]).collect();
    let quantity = Quantity { factors, slopes: vec![0.0; count], owners, is_held: false };
    Constraint { name: "frequency".into(), quantity, limit: Limit::None }
}
