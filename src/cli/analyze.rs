use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use super::options::{FaultOptions, NetworkOptions};
use super::output::OutputOptions;
use crate::analysis::{Model, Problem};
use crate::error::{Error, Result};
use crate::report;
use crate::scenario::Phase;
use crate::study::gains;

/// Compute a gain's stability, cost and risk exactly
#[derive(Args)]
#[command(after_help = "Example:\n  tieline analyze mixed --gain learned/gain.json")]
pub struct Analyze {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain file, or start, zero, lqr or optimal
    #[arg(long, value_name = "G")]
    gain: PathBuf,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    output: OutputOptions,
}

impl Analyze {
    pub fn execute(self) -> Result<ExitCode> {
        let mut scenario = self.network.load(&self.faults, Phase::Test)?;
        if let Some(fault) = scenario.faults_during(Phase::Test).first() {
            return Err(Error::input(format!("there is no formula for the {}", fault.label)).help("use `simulate`"));
        }
        let model = Model::new(&scenario)?;
        let k = gains::resolve(&self.gain, &mut scenario)?.to_dense(&scenario.structure);
        let bounds = Problem::bounds(&model, &scenario.plant.start.to_dense(), &scenario.limits())?;
        self.output.deliver(&report::analyzed(&scenario, &model.exact(&k), &bounds), self.output.folder_if_named()?)
    }
}
