//! The options of `simulate`, and the function that runs the job.

use super::events::{event_defaults, named_events};
use super::journal::journal_of;
use super::recorder::RecordingOptions;
use super::rollouts::Rollouts;
use super::test::{QualityOptions, TestDefaults, TestRequest};
use super::trials::Trials;
use crate::error::{Error, Result};
use crate::input::{FaultUse, NetworkRequest};
use crate::jobs::context::{EngineOptions, JobContext};
use crate::jobs::finished::Finished;
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::{options, takes};
use crate::jobs::outside::ready_to_simulate;
use crate::jobs::unbroken::{DitherOptions, size_dither};
use crate::model::{Case, Phase, Scenario, StructuredGain, Tick};
use crate::output::format::counted;
use crate::protocol::Loads;
use crate::runtime::{Engine, UserController};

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
        /// Run this one of the network's events, in place of its own load steps
        event: Option<String> = takes("NAME"),
        /// Add the network's tolerated fault with this number, from 1, as `assess` gives it
        condition: Option<usize> = takes("N"),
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
    let controller = context.lone_controller(request.gain.is_some())?.map(|own| (own.on_network)(&file));
    let gain = &match (&request.gain, &controller) {
        (Some(choice), _) => gains::resolve_alone(choice, &mut file)?,
        (None, Some(_)) => StructuredGain::zero(&file.scenario.structure),
        (None, None) => return Err(Error::input("`simulate` needs a gain").help("add one, as with --gain optimal")),
    };
    if request.dither && controller.is_some() {
        return Err(Error::input("a controller of your own takes no --dither").help("let it add its own"));
    }
    let (whole, case) = (file.scenario.clone(), request.case(&file.scenario)?);
    if let Some(case) = &case {
        if context.connect.is_some() {
            return Err(Error::input("--event and --condition work only in this process")
                .help("leave the broker out, or use `assess`"));
        }
        file.scenario = whole.in_case(case)?.into();
    }
    let usual = match (request.dither, case.as_ref().and_then(|case| case.event)) {
        (true, _) => {
            TestDefaults { seconds: file.scenario.seconds(LOGGED_TICKS), ..TestDefaults::single(Loads::Noise) }
        }
        _ if !request.dither_size.max_dither.is_empty() => {
            return Err(Error::input("--max-dither has no effect without --dither").help("add that"));
        }
        (false, Some(event)) => event_defaults(&file.scenario, Some(&whole.events[event])),
        (false, None) => TestDefaults::single(Loads::All),
    };
    let test = &request.test.resolve(&file.scenario, usual)?;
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
            gauges_performance: case.is_some() || !scenario.requirements.is_empty(),
            journal: matches!(controller, Some(UserController::Joint(_))).then(Default::default),
            controller,
            ..request.engine.engine()
        },
        Some(&file),
        |engine, destination| {
            let options =
                RecordingOptions::into_file(destination, "trajectory.csv", scenario, request.quality.band(scenario))?;
            let rollouts = Rollouts { scenario, gain, faults, test, engine };
            let trials = Trials::run(scenario, rollouts, options)?;
            Ok(Trials { journal: journal_of(rollouts)?, ..trials })
        },
    )?;
    Ok(Finished { file, seed: Some(request.engine.seed.value), found: trials })
}

impl SimulateRequest {
    /// The one of the network's tests that the user has chosen, if any.
    fn case(&self, scenario: &Scenario) -> Result<Option<Case>> {
        let event = |name: &String| match named_events(scenario, name)?[..] {
            [only] => Ok(only),
            ref several => {
                let names = several.iter().map(|&event| scenario.events[event].name.as_str());
                Err(Error::input(format!("`{name}` stands for {} events, and `simulate` runs one", several.len()))
                    .choices(name, names))
            }
        };
        let (event, condition) = (self.event.as_ref().map(event).transpose()?, self.condition.unwrap_or(0));
        if condition >= scenario.conditions() {
            let message = format!(
                "there is no condition {condition}, since the network tolerates {}",
                counted(scenario.conditions() as u64 - 1, "fault")
            );
            return Err(Error::input(message)
                .help("give the network.toml from the output folder of `assess`, or add the fault with --fault"));
        }
        Ok((event.is_some() || condition > 0).then(|| Case { event, condition, ..Case::default() }))
    }
}
