//! The request, and the work from there to the result.

use super::recorder::RecordingOptions;
use super::report::simulated;
use super::rollouts::Rollouts;
use super::test::{QualityOptions, TestDefaults, TestRequest};
use super::trials::Trials;
use crate::error::Error;
use crate::error::Result;
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::finished::{Finished, Reported};
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::options;
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::venue::{EngineOptions, Venue};
use crate::model::Scenario;
use crate::model::{Phase, StructuredGain};
use crate::output::outcome::Outcome;
use crate::protocol::Loads;
use crate::runtime::Engine;

options! {
    /// Run a gain through the agents, and count their messages
    ///
    /// Example:
    ///   tieline simulate mixed --gain optimal --rollouts 100 --fault loss,probability=0.3
    pub struct SimulateRequest {
        /// A gain file, or start, zero, lqr, optimal, pi or pi:KP,KI
        gain: Option<GainChoice> = GAIN,
        /// Keep the trajectories of all rollouts, as one array in trajectories.npy
        trajectories: bool,
        test: TestRequest,
        quality: QualityOptions,
        engine: EngineOptions,
    }
}

pub fn run(network: &NetworkRequest, request: &SimulateRequest, venue: &mut Venue) -> Result<Finished<Trials>> {
    let mut file = ready_to_simulate(network.load_for(FaultUse::Test)?)?;
    let test = &request.test.resolve(&file.scenario, TestDefaults::single(Loads::All))?;
    let gain = &match (&request.gain, &venue.steering) {
        (Some(choice), None) => gains::resolve(choice, &mut file)?,
        (None, Some(_)) => StructuredGain::zero(&file.scenario.structure),
        (None, None) => return Err(Error::input("`simulate` needs a gain").help("add one, as with --gain optimal")),
        (Some(_), Some(_)) => return Err(Error::input("a controller of your own takes no --gain")),
    };
    venue.destination.open("simulate", &file)?;
    let scenario = &file.scenario;
    let faults = &scenario.faults_during(Phase::Test);
    let trials = venue.conduct(
        Engine { traces_all: request.trajectories, ..request.engine.engine() },
        Some(&file),
        |engine, destination| {
            let options = RecordingOptions::into_file(destination, "trajectory.csv", scenario, request.quality.band)?;
            Trials::run(scenario, Rollouts { scenario, gain, faults, test, engine }, options)
        },
    )?;
    Ok(Finished { file, seed: Some(request.engine.seed.value), found: trials })
}

impl Reported for Trials {
    fn report(&self, _: &Scenario) -> Outcome {
        simulated("simulate", self)
    }
}
