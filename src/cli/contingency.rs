//! The flags of `contingency`.

use std::path::PathBuf;

use clap::Args;

use super::engine::{EngineOptions, HostOptions};
use super::options::{FaultOptions, NetworkOptions, TestOptions};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::contingency::ContingencyJob;

/// Try every single link cut, agent crash and line trip, and rank them by damage
#[derive(Args)]
#[command(after_help = "The test has 32 rollouts of 60 s under noise and load steps, unless you say otherwise.\n\n\
                        Example:\n  tieline contingency mixed --pairs")]
pub struct ContingencyCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain file, or start, zero, lqr, optimal, pi or pi:KP,KI
    #[arg(long, value_name = "G", default_value = "optimal")]
    gain: PathBuf,
    /// Try every pair of failures too
    #[arg(long)]
    pairs: bool,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    test: TestOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    pub hosts: HostOptions,
}

impl ContingencyCommand {
    pub fn execute(self) -> Result<Ending> {
        let job = ContingencyJob {
            network: self.network.request(&self.faults),
            gain: self.gain,
            pairs: self.pairs,
            test: self.test.request(),
            engine: self.engine.engine(),
        };
        Ok(self.output.deliver(job.run(&*self.hosts.workers(), &self.output.destination())?))
    }
}
