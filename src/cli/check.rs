use std::path::PathBuf;

use clap::Args;

use super::options::{FaultOptions, NetworkOptions};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::report;
use crate::scenario::Phase;
use crate::study::gains;

/// Check a network, its faults and a gain, and say what they hold
#[derive(Args)]
#[command(after_help = "Example:\n  tieline check my-network.toml --gain gain.json")]
pub struct Check {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain that should fit the network
    #[arg(long, value_name = "G")]
    gain: Option<PathBuf>,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    output: OutputOptions,
}

impl Check {
    pub fn execute(self) -> Result<Ending> {
        let mut scenario = self.network.load(&self.faults, Phase::Test)?;
        let gain = self.gain.map(|choice| gains::resolve(&choice, &mut scenario)).transpose()?;
        self.output.deliver(report::checked(&scenario, gain.is_some()), self.output.folder_if_named()?)
    }
}
