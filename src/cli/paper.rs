//! The flags of `paper`.

use clap::{Args, value_parser};

use super::engine::EngineOptions;
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::paper::PaperJob;

/// Repeat the paper's three cases, and say which of its claims hold here
#[derive(Args)]
#[command(after_help = "Example:\n  tieline paper --converge --seeds 1")]
pub struct PaperCommand {
    /// How many seeds each case is learned with
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// Give the one-point estimator the 2.4 million rollouts that it needs: minutes for each seed
    #[arg(long)]
    converge: bool,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    output: OutputOptions,
}

impl PaperCommand {
    pub fn execute(self) -> Result<Ending> {
        let job = PaperJob { seeds: self.seeds, converge: self.converge, engine: self.engine.engine() };
        Ok(self.output.deliver(job.run(&self.output.destination())?))
    }
}
