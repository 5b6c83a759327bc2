use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;

use super::engine::{BrokerOptions, EngineOptions};
use super::options::{FaultOptions, NetworkOptions, QualityOptions, TestOptions, Usual};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::protocol::Loads;
use crate::report::{self, Folder, Trials};
use crate::scenario::{Phase, Scenario};
use crate::study::gains;
use crate::study::recorder::{Tape, record};

/// Run a gain through the agents, and count their messages
#[derive(Args)]
#[command(after_help = "Example:\n  tieline simulate mixed --gain optimal --rollouts 100 --fault loss,probability=0.3")]
pub struct Simulate {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain file, or start, zero, lqr or optimal
    #[arg(long, value_name = "G")]
    gain: PathBuf,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    test: TestOptions,
    #[command(flatten)]
    quality: QualityOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    pub broker: BrokerOptions,
}

impl Simulate {
    pub fn execute(self) -> Result<Ending> {
        let mut scenario = self.network.load(&self.faults, Phase::Test)?;
        let (test, engine) = (self.test.test(&scenario, Usual::single(Loads::All))?, self.engine.engine());
        let gain = gains::resolve(&self.gain, &mut scenario)?;
        let (folder, scenario) = (self.output.folder("simulate", &scenario)?, Arc::new(scenario));
        let (faults, band) = (scenario.faults_during(Phase::Test), self.quality.band);
        for fault in scenario.faults.iter().filter(|fault| !fault.during.contains(&Phase::Test)) {
            tracing::warn!("the {} applies only to learning, and has no effect here", fault.label);
        }
        let outcome = self.broker.conduct(engine, &scenario, |engine| {
            let recording =
                record(&scenario, &gain, &faults, &test, engine, tape(&folder, "trajectory.csv", &scenario, band)?)?;
            Ok(report::simulated(&Trials {
                scenario: &scenario,
                test: &test,
                faults: &faults,
                band,
                recording,
                twin: None,
            }))
        })?;
        self.output.deliver(outcome, Some(folder))
    }
}

pub fn tape(folder: &Folder, file: &str, scenario: &Scenario, band: f64) -> Result<Tape> {
    Ok(Tape { rows: Some(Box::new(folder.create(file, report::trajectory_header(scenario))?)), band })
}
