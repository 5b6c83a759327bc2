//! The request, and the work from there to the result.

use super::ranking::{Ranking, failure_experiments, rank};
use crate::error::Result;
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::experiment::run_each;
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::options;
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::simulate::{TestDefaults, TestRequest};
use crate::jobs::venue::{EngineOptions, Venue};
use crate::protocol::Loads;

const USUAL_TEST: TestDefaults = TestDefaults { seconds: 60.0, warmup_share: 0.0, rollouts: 32, loads: Loads::All };

options! {
    /// Try every single link cut, agent crash and line trip, and rank them by damage
    ///
    /// The test has 32 rollouts of 60 s under noise and load steps, unless you say otherwise.
    ///
    /// Example:
    ///   tieline contingency mixed --pairs
    pub struct ContingencyRequest {
        /// A gain file, or start, zero, lqr, optimal, pi, pi:KP,KI, pid:KP,KI,KD or dapi:TIME,COUPLING
        gain: GainChoice = GAIN.usually("optimal"),
        /// Try every pair of failures too
        pairs: bool,
        test: TestRequest,
        engine: EngineOptions,
    }
}

pub fn run(network: &NetworkRequest, request: &ContingencyRequest, venue: &mut Venue) -> Result<Finished<Ranking>> {
    let mut file = ready_to_simulate(network.load_for(FaultUse::Test)?)?;
    let seed = request.engine.seed.value;
    let test = request.test.resolve(&file.scenario, USUAL_TEST)?;
    let gain = gains::resolve(&request.gain, &mut file)?;
    let (labels, experiments) = failure_experiments(&file, &gain, request.pairs, &test, seed)?;
    venue.destination.open("contingency", &file)?;
    let findings =
        venue.conduct(request.engine.engine(), None, |engine, _| run_each(&experiments, &file.permit(), engine))?;
    Ok(Finished { file, seed: Some(seed), found: rank(&labels, findings)? })
}
