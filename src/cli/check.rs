//! The flags of `check`.

use std::path::PathBuf;

use clap::Args;

use super::options::{FaultOptions, NetworkOptions};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::check;

/// Check a network, its faults and a gain, and say what they hold
#[derive(Args)]
#[command(after_help = "Example:\n  tieline check my-network.toml --gain gain.json")]
pub struct CheckCommand {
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

impl CheckCommand {
    pub fn execute(self) -> Result<Ending> {
        let finished =
            check::run(&self.network.request(&self.faults), self.gain.as_deref(), &self.output.destination())?;
        Ok(self.output.deliver(finished))
    }
}
