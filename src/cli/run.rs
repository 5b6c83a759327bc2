use std::process::ExitCode;
use std::sync::Arc;

use clap::Args;
use serde_json::json;

use super::learn::{LearningOptions, learn_with_progress};
use super::options::{EngineOptions, FaultOptions, NetworkOptions, QualityOptions, TestOptions, Usual};
use super::output::OutputOptions;
use super::simulate::tape;
use crate::coordinator::Stop;
use crate::error::Result;
use crate::protocol::Loads;
use crate::report::{self, Trials};
use crate::scenario::Phase;
use crate::study::recorder::record;

/// Learn a gain, test it on the load steps with and without the faults, and write the report
#[derive(Args)]
#[command(after_help = "Example:\n  tieline run --fault cut,between=mg2:mg3,from=6.5,until=14")]
pub struct Run {
    #[command(flatten)]
    network: NetworkOptions,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    learning: LearningOptions,
    #[command(flatten)]
    test: TestOptions,
    #[command(flatten)]
    quality: QualityOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    output: OutputOptions,
}

impl Run {
    pub fn execute(self) -> Result<ExitCode> {
        let mut scenario = self.network.load(&self.faults, Phase::Test)?;
        let (settings, engine) = (self.learning.settings(&mut scenario)?, self.engine.engine());
        let test = self
            .test
            .test(&scenario, Usual::single(if scenario.load_steps.is_empty() { Loads::Noise } else { Loads::Steps }))?;
        let (folder, scenario) = (self.output.folder("run", &scenario)?, Arc::new(scenario));
        let learned = learn_with_progress(&scenario, &settings, &engine)?;

        let mut outcome = if learned.stop == Stop::NoStableStart || learned.broke_down() {
            report::learned(&scenario, &learned)
        } else {
            let (faults, band) = (scenario.faults_during(Phase::Test), self.quality.band);
            let trial = |faults, file| {
                record(&scenario, &learned.gain, faults, &test, &engine, tape(&folder, file, &scenario, band)?)
            };
            let recording = trial(&faults, "trajectory.csv")?;
            let twin = (!faults.is_empty()).then(|| trial(&[], "trajectory-without-faults.csv")).transpose()?;
            report::ran(&learned, &Trials { scenario: &scenario, test: &test, faults: &faults, band, recording, twin })
        };
        outcome.add(json!({ "command": "run", "seed": engine.seed }));
        self.output.deliver(&outcome, Some(folder))
    }
}
