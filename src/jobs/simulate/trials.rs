//! A test under its faults, beside the same test without them.

use std::sync::Arc;

use serde::Serialize;

use super::health::{Health, assess};
use super::quality::QualitySummary;
use super::recorder::{Recording, RecordingOptions, record, sharing_error};
use super::rollouts::Rollouts;
use super::steadiness::SteadinessSummary;
use super::test::Test;
use super::voltages::VoltageFigures;
use crate::error::Result;
use crate::model::{Fault, Scenario, Stability, Tick};
use crate::numeric::{Estimate, sort_by};
use crate::output::data_plan::{DataPlan, DataPlanSummary};
use crate::output::format::{counted, in_full};
use crate::output::summary::Figures;
use crate::output::traffic::{PhaseTraffic, TrafficSummary};
use crate::protocol::Loads;
use crate::runtime::{Engine, Journal, UserController};

pub struct Trials {
    pub scenario: Arc<Scenario>,
    pub test: Test,
    pub faults: Vec<Fault>,
    /// The band for the settling time, in Hz.
    pub band: f64,
    pub has_dither: bool,
    /// The tick in which a controller with states of its own begins to act.
    pub switched_on: Option<Tick>,
    /// Whether the microgrids are meant to share a load, and not each to cover its own.
    pub shares_load: bool,
    pub health: Health,
    pub recording: Recording,
    /// The same test without its faults, if it has any. The twin has at least the first rollout.
    pub twin: Option<Recording>,
    /// The times of sending, and the signals that a user's controller has logged.
    pub journal: Journal,
}

#[derive(Serialize)]
pub struct TestSettings<'a> {
    seconds: f64,
    warmup: f64,
    band: f64,
    faults: Vec<&'a str>,
    stable: Stability,
    #[serde(flatten)]
    steadiness: Option<SteadinessSummary>,
}

#[derive(Serialize)]
pub struct TestSummary {
    #[serde(flatten)]
    pub figures: Figures,
    pub cost_error: f64,
    pub risk_error: f64,
    sharing_error: Option<f64>,
    #[serde(flatten)]
    voltages: Option<VoltageFigures>,
    #[serde(flatten)]
    traffic: TrafficSummary,
    #[serde(flatten)]
    quality: QualitySummary,
    data_plan: DataPlanSummary,
}

impl Trials {
    /// The twin is only for the plots, so it has one rollout and runs in this process.
    pub fn run(scenario: &Arc<Scenario>, rollouts: Rollouts, options: RecordingOptions) -> Result<Self> {
        // A function that answers for all rollouts at once may count on their number.
        let is_joint = matches!(rollouts.engine.controller, Some(UserController::Joint(_)));
        let (band, first) = (
            options.band,
            Test { rollouts: if is_joint { rollouts.test.rollouts } else { 1 }, ..rollouts.test.clone() },
        );
        let recording = record(rollouts, options)?;
        let twin = Rollouts {
            faults: &[],
            test: &first,
            engine: &Engine {
                dither: rollouts.engine.dither.clone(),
                controller: rollouts.engine.controller.clone(),
                ..Engine::new(rollouts.engine.seed, 1)
            },
            ..rollouts
        };
        let can_repeat = rollouts.engine.controller.as_ref().is_none_or(|controller| controller.habits().starts_afresh);
        let has_twin = !rollouts.faults.is_empty() && can_repeat;
        let twin = match has_twin.then(|| record(twin, RecordingOptions { rows: None, band })).transpose() {
            Err(error) if is_joint && error.is_bad_input() => {
                tracing::warn!(
                    "the controller has failed in the run without the faults, so the report does without that run"
                );
                None
            }
            twin => twin?,
        };
        Self::of(scenario, rollouts, band, recording, twin)
    }

    pub fn of(
        scenario: &Arc<Scenario>,
        rollouts: Rollouts,
        band: f64,
        recording: Recording,
        twin: Option<Recording>,
    ) -> Result<Self> {
        let Rollouts { gain, faults, test, engine, .. } = rollouts;
        let gain = engine.controller.is_none().then_some(gain);
        Ok(Self {
            scenario: scenario.clone(),
            test: test.clone(),
            faults: faults.into(),
            band,
            has_dither: engine.dither.is_some(),
            switched_on: gain.and_then(|gain| Some(gain.laws.first()?.window.start)),
            shares_load: gain.is_some_and(|gain| gain.laws.iter().any(|law| law.message.nrows() > law.measurements()))
                || scenario.plant.generators().iter().any(|unit| unit.is_inverter),
            health: assess(scenario, gain, faults, &recording)?,
            recording,
            twin,
            journal: Journal::default(),
        })
    }

    pub fn settings(&self) -> TestSettings<'_> {
        let faults = self.faults.iter().map(|fault| fault.label.as_str()).collect();
        let [seconds, warmup] = [self.test.ticks, self.test.warmup].map(|ticks| self.scenario.seconds(ticks));
        TestSettings {
            seconds,
            warmup,
            band: self.band,
            faults,
            stable: self.health.stability(),
            steadiness: self.health.steadiness.summary(),
        }
    }

    pub fn summary(&self, recording: &Recording) -> TestSummary {
        let scenario = &self.scenario;
        let values = &recording.simulated.values;
        let means: Vec<f64> = values.iter().map(Estimate::mean).collect();
        let bounds: Vec<_> = scenario.limits().iter().map(|limit| limit.bound(f64::NAN)).collect();
        let [cost, risk] = recording.simulated.cost_and_risk(scenario);
        let voltages = VoltageFigures::of(scenario, recording);
        TestSummary {
            figures: Figures::new(scenario, Some(&means), &bounds),
            cost_error: cost.error(),
            risk_error: risk.error(),
            sharing_error: voltages
                .as_ref()
                .map_or_else(|| sharing_error(scenario, recording), |own| Some(own.sharing_error)),
            voltages,
            traffic: PhaseTraffic { name: "test", scenario, traffic: &recording.simulated.traffic }.summary(),
            quality: recording.simulated.quality.summary(scenario),
            data_plan: DataPlan::of(scenario, &recording.simulated.traffic).summary(scenario),
        }
    }

    pub fn fault_list(&self) -> String {
        match &self.faults[..] {
            [] => "no fault".into(),
            faults if faults.len() > 3 => counted(faults.len() as u64, "fault"),
            faults => faults.iter().map(|fault| format!("the {}", fault.label)).collect::<Vec<_>>().join(" and "),
        }
    }

    pub fn description(&self) -> String {
        format!("{}, with {}", self.extent(), self.fault_list())
    }

    /// Describes the test's size and loads, as in `1 rollout of 20 s under load steps`.
    pub fn extent(&self) -> String {
        let loads = loads_in_words(&self.scenario, self.test.loads);
        let rollouts = counted(self.test.rollouts, "rollout");
        let seconds = in_full(self.scenario.seconds(self.test.ticks));
        let start = if self.scenario.initial_state.is_some() { " from the initial state" } else { "" };
        let dither = if self.has_dither { " and dither" } else { "" };
        format!("{rollouts} of {seconds} s{start} under {loads}{dither}")
    }

    pub fn first_rollout(&self) -> String {
        format!("{}{}", if self.test.rollouts > 1 { "the first of " } else { "" }, self.description())
    }

    /// The frequency that the faults changed most, if they changed any.
    pub fn most_affected(&self) -> Option<usize> {
        let pairs = self
            .twin
            .iter()
            .flat_map(|twin| self.recording.simulated.quality.first.iter().zip(&twin.simulated.quality.first));
        let changes = pairs.map(|(with, without)| (with.errors.ise - without.errors.ise).abs()).enumerate();
        let largest = changes.filter(|&(_, change)| change > 0.0).max_by(|a, b| a.1.total_cmp(&b.1));
        largest.map(|(agent, _)| agent)
    }

    /// The frequencies that deviated most, in the order of the file.
    pub fn worst(&self, count: usize) -> Vec<usize> {
        let quality = &self.recording.simulated.quality.tallies;
        let mut agents: Vec<usize> = (0..quality.len()).collect();
        sort_by(&mut agents, |&a: &usize, &b| {
            quality[b].peak_frequency.worst.total_cmp(&quality[a].peak_frequency.worst)
        });
        agents.truncate(count);
        agents.sort_unstable();
        agents
    }
}

pub fn loads_in_words(scenario: &Scenario, loads: Loads) -> &'static str {
    match loads {
        Loads::All if scenario.plant.is_noise_assumed() => "load steps",
        Loads::All if scenario.has_load_steps() => "noise and load steps",
        Loads::All | Loads::Noise => "noise",
        Loads::Steps if scenario.attached_simulator().is_some() => "load steps and the simulator's own noise",
        Loads::Steps | Loads::Quiet => "load steps",
    }
}
