use clap::{Args, value_parser};
use serde_json::json;

use super::engine::EngineOptions;
use super::output::{Ending, OutputOptions, progress_bar};
use crate::coordinator::OnePoint;
use crate::error::Result;
use crate::report;
use crate::study::paper::reproduce;

/// Enough to show the one-point estimator's first progress within the minute.
const GLIMPSE: u64 = 30_000;

/// Repeat the paper's three cases, and say which of its claims hold here
#[derive(Args)]
#[command(after_help = "Example:\n  tieline paper --converge --seeds 1")]
pub struct Paper {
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

impl Paper {
    pub fn execute(self) -> Result<Ending> {
        let (folder, engine) = (self.output.folder_called("paper")?, self.engine.engine());
        let bar = progress_bar("Learning {bar:30} {pos}/{len} runs, {elapsed}", 6 * self.seeds + 1);
        let budget = if self.converge { OnePoint::USUAL_BUDGET } else { GLIMPSE };
        let experiment = reproduce(self.seeds, budget, &engine, &mut || bar.inc(1))?;
        drop(bar);
        let mut outcome = report::reproduced(&experiment, self.converge);
        outcome.add(json!({ "seed": engine.seed }));
        self.output.deliver(outcome, Some(folder))
    }
}
