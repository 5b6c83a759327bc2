//! The flags of `analyze`.

use std::path::PathBuf;

use clap::Args;

use super::options::{FaultOptions, NetworkOptions};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::analyze::AnalyzeJob;

/// Compute a gain's stability, cost and risk exactly, and the loss and delay that it can take
#[derive(Args)]
#[command(after_help = "Example:\n  tieline analyze mixed --gain optimal --fault loss,probability=0.3")]
pub struct AnalyzeCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain file, or start, zero, lqr, optimal, pi or pi:KP,KI
    #[arg(long, value_name = "G")]
    gain: PathBuf,
    /// Try every tick of delay up to this [default: 15 ticks on links; at sensors and actuators, growing steps until
    /// it is unstable; beyond 48 states, no margins are found without it]
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    max_delay: Option<f64>,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    output: OutputOptions,
}

impl AnalyzeCommand {
    pub fn execute(self) -> Result<Ending> {
        let job =
            AnalyzeJob { network: self.network.request(&self.faults), gain: self.gain, max_delay: self.max_delay };
        Ok(self.output.deliver(job.run(&self.output.destination())?))
    }
}
