//! From the request to the finished job.

use super::report::reproduced;
use super::reproduction::reproduce;
use crate::coordinator::OnePoint;
use crate::error::Result;
use crate::output::destination::{Destination, Finished};
use crate::output::progress::Stage;
use crate::runtime::Engine;

/// Enough to show the one-point estimator's first progress within the minute.
const SHORT_BUDGET: u64 = 30_000;

pub struct PaperJob {
    /// How many seeds each case is learned with.
    pub seeds: u64,
    /// Whether the one-point estimator gets all the rollouts that it needs.
    pub converge: bool,
    pub engine: Engine,
}

impl PaperJob {
    pub fn run(&self, destination: &Destination) -> Result<Finished> {
        let folder = destination.folder_called("paper", "paper")?;
        let stage = Stage::new("Learning", Some(7 * self.seeds), "runs");
        let budget = if self.converge { OnePoint::USUAL_BUDGET } else { SHORT_BUDGET };
        let reproduction = reproduce(self.seeds, budget, &self.engine, &mut || stage.advance(1))?;
        let outcome = reproduced(&reproduction, self.converge).seeded(self.engine.seed);
        Ok(Finished::on(&reproduction.cases[0].file, outcome, Some(folder)))
    }
}
