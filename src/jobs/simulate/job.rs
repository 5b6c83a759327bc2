//! The options of `simulate`, and the function that runs the job.

use super::recorder::RecordingOptions;
use super::rollouts::Rollouts;
use super::test::{QualityOptions, TestDefaults, TestRequest};
use super::trials::Trials;
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::context::{EngineOptions, JobContext};
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::options;
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::unbroken::{DitherOptions, size_dither};
use crate::model::{Phase, StructuredGain, Tick};
use crate::protocol::Loads;
use crate::runtime::Engine;

/// The default length of a test with dither.
const LOGGED_TICKS: Tick = 36_000;

options! {
    /// Run a gain through the agents, and count their messages
    ///
    /// Whether the loop is stable is decided exactly, for up to 101 states, under those faults that never end. With
/// limits, a long run without noise then shows whether it comes to rest. A frequency that deviates by over 2.5 Hz counts as a runaway.
    ///
    /// Example:
    ///   tieline simulate mixed --gain optimal --rollouts 100 --fault loss,probability=0.3
    pub struct SimulateRequest {
        /// A gain file, or start, zero, lqr, optimal, pi, pi:KP,KI, pid:KP,KI,KD or dapi:TIME,COUPLING
        gain: Option<GainChoice> = GAIN,
        /// Keep the trajectories of all rollouts, as one array in trajectories.npy
        trajectories: bool,
        /// Add random signals to the commands, so that trajectory.csv is a log for `identify`. The test then lasts 36,000 ticks, and has no load steps
        dither: bool,
        dither_size: DitherOptions,
        test: TestRequest,
        quality: QualityOptions,
        engine: EngineOptions,
    }
}

pub fn run(network: &NetworkRequest, request: &SimulateRequest, context: &mut JobContext) -> Result<Finished<Trials>> {
    let mut file = ready_to_simulate(network.load_for(FaultUse::Test)?)?;
    let usual = match request.dither {
        true => TestDefaults { seconds: file.scenario.seconds(LOGGED_TICKS), ..TestDefaults::single(Loads::Noise) },
        false if request.dither_size.max_dither.is_empty() => TestDefaults::single(Loads::All),
        false => return Err(Error::input("--max-dither has no effect without --dither").help("add that")),
    };
    let test = &request.test.resolve(&file.scenario, usual)?;
    let gain = &match (&request.gain, &context.controller) {
        (Some(choice), None) => gains::resolve(choice, &mut file)?,
        (None, Some(_)) => StructuredGain::zero(&file.scenario.structure),
        (None, None) => return Err(Error::input("`simulate` needs a gain").help("add one, as with --gain optimal")),
        (Some(_), Some(_)) => return Err(Error::input("a controller of your own takes no --gain")),
    };
    if request.dither && context.controller.is_some() {
        return Err(Error::input("a controller of your own takes no --dither").help("let it add its own"));
    }
    request.dither.then(|| gains::require_static(gain)).transpose()?;
    context.destination.open("simulate", &file)?;
    let scenario = &file.scenario;
    let faults = &scenario.faults_during(Phase::Test);
    let dither =
        request.dither.then(|| size_dither(&file, gain, faults, request.engine.seed.value, &request.dither_size));
    let trials = context.with_engine(
        Engine {
            traces_all: request.trajectories,
            dither: dither.transpose()?.map(Into::into),
            ..request.engine.engine()
        },
        Some(&file),
        |engine, destination| {
            let options = RecordingOptions::into_file(destination, "trajectory.csv", scenario, request.quality.band)?;
            Trials::run(scenario, Rollouts { scenario, gain, faults, test, engine }, options)
        },
    )?;
    Ok(Finished { file, seed: Some(request.engine.seed.value), found: trials })
}
