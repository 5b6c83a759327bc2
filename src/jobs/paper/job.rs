//! The request, and the work from there to the result.

use super::reproduction::{Reproduction, reproduce};
use crate::coordinator::OnePoint;
use crate::error::Result;
use crate::jobs::finished::Finished;
use crate::jobs::options::{options, takes};
use crate::jobs::venue::{EngineOptions, Venue};
use crate::output::progress::Stage;

/// Enough to show the one-point estimator's first progress within the minute.
const SHORT_BUDGET: u64 = 30_000;

options! {
    /// Repeat the paper's three cases, and say which of its claims hold here
    ///
    /// Example:
    ///   tieline paper --converge --seeds 1
    pub struct PaperRequest {
        /// How many seeds each case is learned with
        seeds: u64 = takes("N").usually("3").within(1, 1000),
        /// Give the one-point estimator the 2.4 million rollouts that it needs: minutes for each seed
        converge: bool,
        engine: EngineOptions,
    }
}

pub fn run(request: &PaperRequest, venue: &mut Venue) -> Result<Finished<Reproduction>> {
    venue.destination.open_called("paper", "paper")?;
    let engine = request.engine.engine();
    let stage = Stage::new("Learning", Some(7 * request.seeds), "runs");
    let budget = if request.converge { OnePoint::USUAL_BUDGET } else { SHORT_BUDGET };
    let reproduction = reproduce(request.seeds, budget, &engine, &mut || stage.advance(1))?;
    let file = reproduction.cases[0].file.clone();
    Ok(Finished { file, seed: Some(engine.seed), found: reproduction })
}
