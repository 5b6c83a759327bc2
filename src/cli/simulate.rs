//! The flags of `simulate`.

use std::path::PathBuf;

use clap::Args;

use super::engine::{EngineOptions, HostOptions};
use super::options::{FaultOptions, NetworkOptions, QualityOptions, TestOptions};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::simulate::SimulateJob;
use crate::runtime::{Engine, Steering};

/// Run a gain through the agents, and count their messages
#[derive(Args)]
#[command(after_help = "Example:\n  tieline simulate mixed --gain optimal --rollouts 100 --fault loss,probability=0.3")]
pub struct SimulateCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain file, or start, zero, lqr, optimal, pi or pi:KP,KI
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
    pub hosts: HostOptions,
}

impl SimulateCommand {
    pub fn execute(self, steering: Option<Steering>) -> Result<Ending> {
        #[cfg(feature = "nats")]
        if steering.is_some() && self.hosts.broker.brokered().is_some() {
            return Err(crate::error::Error::input("a controller of your own runs only in this process")
                .help("leave the broker out"));
        }
        let job = SimulateJob {
            network: self.network.request(&self.faults),
            gain: self.gain,
            test: self.test.request(),
            band: self.quality.band,
            engine: Engine { steering, ..self.engine.engine() },
        };
        Ok(self.output.deliver(job.run(&*self.hosts.hosts(), &self.output.destination())?))
    }
}
