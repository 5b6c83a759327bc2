//! The test of `run`: one gain with and without the faults.

use serde::Serialize;

use super::impact::Impact;
use crate::error::Result;
use crate::input::NetworkFile;
use crate::jobs::simulate::{
    RecordingOptions, Rollouts, Test, TestDefaults, TestRequest, TestSettings, TestSummary, Trials, describe, record,
};
use crate::model::{Phase, Scenario, Stability, StructuredGain};
use crate::output::destination::Destination;
use crate::output::outcome::Outcome;
use crate::output::traffic::PhaseTraffic;
use crate::output::verdict::{Severity, Verdict};
use crate::protocol::Loads;
use crate::runtime::Engine;

pub struct FaultTest {
    pub trials: Trials,
    /// There is an impact if there are faults.
    pub impact: Option<Impact>,
}

#[derive(Serialize)]
pub struct FaultTestSummary<'a> {
    #[serde(flatten)]
    settings: TestSettings<'a>,
    without_faults: TestSummary,
    with_faults: Option<TestSummary>,
    impact: Option<&'a Impact>,
}

pub fn usual_test(scenario: &Scenario, request: &TestRequest) -> Result<Test> {
    let loads = if scenario.has_load_steps() { Loads::Steps } else { Loads::Noise };
    request.resolve(scenario, TestDefaults::single(loads))
}

impl FaultTest {
    /// The `test` comes with the request that it was made from.
    pub fn run(
        file: &NetworkFile,
        gain: &StructuredGain,
        (test, request): (&Test, &TestRequest),
        band: f64,
        engine: &Engine,
        destination: &Destination,
    ) -> Result<Self> {
        let (scenario, faults) = (&file.scenario, &file.scenario.faults_during(Phase::Test));
        let rollouts = Rollouts { scenario, gain, faults, test, engine };
        let trial = |faults, name| {
            record(Rollouts { faults, ..rollouts }, RecordingOptions::into_file(destination, name, scenario, band)?)
        };
        let recording = trial(faults, "trajectory.csv")?;
        let twin = (!faults.is_empty()).then(|| trial(&[], "trajectory-without-faults.csv")).transpose()?;
        let paired = Test { loads: request.load.unwrap_or(Loads::All), ..test.clone() };
        let impact = twin.as_ref().map(|_| Impact::measure(file, gain, paired, engine)).transpose()?;
        Ok(Self { trials: Trials::of(scenario, rollouts, band, recording, twin)?, impact })
    }

    pub fn summary(&self) -> FaultTestSummary<'_> {
        let trials @ Trials { recording, twin, .. } = &self.trials;
        FaultTestSummary {
            settings: trials.settings(),
            without_faults: trials.summary(twin.as_ref().unwrap_or(recording)),
            with_faults: twin.as_ref().map(|_| trials.summary(recording)),
            impact: self.impact.as_ref(),
        }
    }

    pub fn judge_health(&self, verdict: &mut Verdict) {
        let health = &self.trials.health;
        health.judge_trouble(Severity::Alarm, true, verdict);
        if self.trials.twin.is_some() && health.trouble.is_none() && health.stability() != Stability::Stable {
            health.steadiness.judge(Severity::Note, verdict);
        }
    }

    /// Adds the test's plots, and its traffic after that of the `learning`.
    pub fn describe(&self, learning: Option<PhaseTraffic>, outcome: &mut Outcome) {
        let Trials { scenario, twin, .. } = &self.trials;
        let twin = twin.as_ref().map(|twin| PhaseTraffic {
            name: "test without faults",
            scenario,
            traffic: &twin.simulated.traffic,
        });
        describe(&self.trials, outcome, &Vec::from_iter(learning.into_iter().chain(twin)));
    }
}
