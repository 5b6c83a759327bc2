use clap::Args;
use serde_json::json;

use super::engine::BrokerOptions;
use super::learn::LearningOptions;
use super::options::{QualityOptions, TestOptions, Usual};
use super::output::Ending;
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
    pub test: TestOptions,
    #[command(flatten)]
    pub quality: QualityOptions,
    #[command(flatten)]
    pub learning: LearningOptions,
    #[command(flatten)]
    pub broker: BrokerOptions,
}

impl Run {
    pub fn execute(self) -> Result<Ending> {
        let learning = self.learning.prepare("run", Phase::Test)?;
        let (scenario, band) = (&learning.scenario, self.quality.band);
        let test = self
            .test
            .test(scenario, Usual::single(if scenario.load_steps.is_empty() { Loads::Noise } else { Loads::Steps }))?;
        let mut outcome = self.broker.conduct(learning.engine.clone(), scenario, |engine| {
            let (learned, faults) = (learning.learn(engine)?, scenario.faults_during(Phase::Test));
            if learned.stop == Stop::NoStableStart || learned.broke_down() {
                return Ok(report::learned(scenario, &learned));
            }
            let trial = |faults, file| {
                record(scenario, &learned.gain, faults, &test, engine, tape(&learning.folder, file, scenario, band)?)
            };
            let recording = trial(&faults, "trajectory.csv")?;
            let twin = (!faults.is_empty()).then(|| trial(&[], "trajectory-without-faults.csv")).transpose()?;
            Ok(report::ran(&learned, &Trials { scenario, test: &test, faults: &faults, band, recording, twin }))
        })?;
        outcome.add(json!({ "command": "run" }));
        self.learning.output.deliver(outcome, Some(learning.folder))
    }
}
