//! The flags of `sweep`.

use std::path::PathBuf;

use clap::{Args, value_parser};

use super::engine::{EngineOptions, HostOptions};
use super::options::{FaultOptions, NetworkOptions, TestOptions};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::sweep::SweepJob;

/// Measure cost, risk and traffic over a grid of settings and seeds
#[derive(Args)]
#[command(
    after_help = "The test has 32 rollouts of 300 s under noise, a third of it warm-up, unless you say otherwise.\n\n\
                        Examples:\n  tieline sweep mixed --trade-off\n  \
                        tieline sweep mixed --fault loss,probability=0 --vary fault.1.probability=0:0.5:0.1"
)]
pub struct SweepCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// A key as for --set, and its values: KEY=A,B,C or KEY=FROM:TO:STEP
    #[arg(long, value_name = "KEY=VALUES")]
    vary: Vec<String>,
    /// Vary the links and the ways of sending, and mark the best trade-offs of cost against bytes
    #[arg(long)]
    trade_off: bool,
    /// A gain file; or start, zero, lqr, optimal, pi, pi:KP,KI or learn, which are found anew for each setting
    #[arg(long, value_name = "G", default_value = "optimal")]
    gain: PathBuf,
    /// With --gain learn, the most rollouts for each gain
    #[arg(long, value_name = "ROLLOUTS")]
    budget: Option<u64>,
    /// How many seeds, from --seed on, each setting is run with
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u64).range(1..=100_000))]
    seeds: u64,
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

impl SweepCommand {
    pub fn execute(self) -> Result<Ending> {
        let job = SweepJob {
            network: self.network.request(&self.faults),
            vary: self.vary,
            trade_off: self.trade_off,
            gain: self.gain,
            budget: self.budget,
            seeds: self.seeds,
            test: self.test.request(),
            engine: self.engine.engine(),
        };
        Ok(self.output.deliver(job.run(&*self.hosts.workers(), &self.output.destination())?))
    }
}
