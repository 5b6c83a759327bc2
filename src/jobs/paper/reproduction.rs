//! The paper's numerical tests: its three cases, learned both ways and solved, then put through
//! random load steps.

use rand::RngExt;

use crate::analysis::{Optimum, Problem};
use crate::coordinator::OnePoint;
use crate::error::Result;
use crate::input::{NetworkFile, NetworkRequest};
use crate::jobs::context::{EngineOptions, JobContext};
use crate::jobs::finished::Finished;
use crate::jobs::learn::{Learned, LearningSettings, Method, Observers, learn};
use crate::jobs::options::{options, takes};
use crate::jobs::simulate::{Recording, RecordingOptions, Rollouts, Test, record};
use crate::model::{LoadStep, PaperSettings, Role, Scaling, Scenario, StructuredGain};
use crate::numeric::{Estimate, Key, Purpose, sort_by};
use crate::output::progress::Stage;
use crate::protocol::Loads;
use crate::runtime::Engine;

const CASES: [(&str, &[&str]); 3] = [
    ("structured, with the bound", &[]),
    ("full, with the bound", &["communication.links=full"]),
    ("full, no bound", &["communication.links=full", "risk=none"]),
];
/// The index of MG 2, whose response the paper plots.
pub const WATCHED: usize = 1;
/// How many sets of random load steps each gain meets.
pub const SCENARIOS: u64 = 20;
/// The largest size of a random load step, up or down, in MW.
const LARGEST_STEP: f64 = 100.0;

pub struct PaperCase {
    pub name: &'static str,
    pub file: NetworkFile,
    pub optimum: Optimum,
    /// The runs of the paired estimator, one for each seed. `one_point` has the same seeds.
    pub paired: Vec<Learned>,
    pub one_point: Vec<Learned>,
    /// The response of the first seed's paired gain to the first set of load steps.
    pub example: Recording,
    /// The responses of each seed's paired gain.
    pub responses: Vec<Responses>,
}

/// The response of MG 2 under one paired gain, averaged over the sets of load steps.
#[derive(Clone, Default)]
pub struct Responses {
    pub peak_frequency: Estimate,
    pub peak_tie_flow: Estimate,
    /// The total variation of the tie flow: the sum of its absolute changes.
    pub travel: Estimate,
}

pub struct Reproduction {
    pub cases: Vec<PaperCase>,
    /// Case 1 with the paper's η, r and M in the model's own units, for each seed.
    pub unscaled: Vec<Learned>,
    pub one_point_ran_in_full: bool,
}

/// `one_point_budget` is for each case and seed. `progress` is told of each learning run that ends.
pub fn reproduce(
    seeds: u64,
    one_point_budget: u64,
    engine: &Engine,
    progress: &mut dyn FnMut(),
) -> Result<Reproduction> {
    let mut run = |scenario: &Scenario, method: Method, budget: Option<u64>, seed: u64| {
        let settings = LearningSettings { method, budget, start: scenario.start_gain(), episode: None };
        let engine = Engine { seed: engine.seed.wrapping_add(seed), ..engine.clone() };
        learn(scenario, &settings, &engine, Observers { progress: &mut |_| {}, checkpoints: None })
            .inspect(|_| progress())
    };
    let mut cases = Vec::new();
    for (name, settings) in CASES {
        let settings = settings.iter().map(|&setting| setting.into()).collect();
        let file = NetworkRequest { settings, ..NetworkRequest::default() }.load()?;
        let scenario = &file.scenario;
        let (mut paired, mut one_point) = (Vec::new(), Vec::new());
        for seed in 0..seeds {
            paired.push(run(scenario, Method::Paired, Some(60_000), seed)?);
            one_point.push(run(scenario, Method::OnePoint(Default::default()), Some(one_point_budget), seed)?);
        }
        let mut responses = vec![Responses::default(); paired.len()];
        for (seed, draw) in (0..paired.len()).flat_map(|seed| (0..SCENARIOS).map(move |draw| (seed, draw))) {
            let responses = &mut responses[seed];
            let recording = load_test(scenario, &paired[seed].gain, engine, seed as u64 * SCENARIOS + draw)?;
            let quality = &recording.simulated.quality.first[WATCHED];
            let tie_flow = watched(&recording, scenario, Role::TieFlow);
            let travel = tie_flow.windows(2).map(|pair| (pair[1].1 - pair[0].1).abs()).sum();
            responses.peak_frequency.add(quality.peak_frequency);
            responses.peak_tie_flow.add(quality.peak_tie_flow);
            responses.travel.add(travel);
        }
        let example = load_test(scenario, &paired[0].gain, engine, 0)?;
        let optimum = Problem::new(scenario, &scenario.start_gain())?.optimum()?;
        cases.push(PaperCase { name, file, optimum, paired, one_point, example, responses });
    }
    let raw = PaperSettings { scaling: Some(Scaling::None), ..Default::default() };
    let unscaled = |seed| run(&cases[0].file.scenario, Method::OnePoint(raw.clone()), Some(10_000), seed);
    let unscaled = (0..seeds).map(unscaled).collect::<Result<_>>()?;
    Ok(Reproduction { cases, unscaled, one_point_ran_in_full: one_point_budget == OnePoint::DEFAULT_BUDGET })
}

/// Each microgrid takes one step of random size at a random time within 20 s.
fn load_test(scenario: &Scenario, gain: &StructuredGain, engine: &Engine, draw: u64) -> Result<Recording> {
    let test = Test { ticks: scenario.ticks("the test", 20.0)?, warmup: 0, rollouts: 1, loads: Loads::Steps };
    let mut generator = Key::new(engine.seed, Purpose::LoadSteps).with(draw).generator();
    let step = |channel| LoadStep {
        channel,
        at: generator.random_range(0..test.ticks * 4 / 5),
        size: generator.random_range(-LARGEST_STEP..LARGEST_STEP),
    };
    let mut load_steps: Vec<_> = (0..scenario.structure.subsystems.len()).map(step).collect();
    sort_by(&mut load_steps, |a, b| a.at.cmp(&b.at));
    let mut scenario = Scenario::clone(scenario);
    scenario.load_steps = load_steps;
    let engine = &Engine { threads: 1, ..engine.clone() };
    record(Rollouts { scenario: &scenario, gain, faults: &[], test: &test, engine }, RecordingOptions::blank())
}

/// The time series of the signal of MG 2 that has this `role`.
pub fn watched<'a>(recording: &'a Recording, scenario: &Scenario, role: Role) -> &'a [(f64, f64)] {
    scenario.signal(WATCHED, role).map_or(&[], |entry| recording.outline(entry))
}

/// The rollouts that show the one-point estimator's first progress within a minute.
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

pub fn run(request: &PaperRequest, context: &mut JobContext) -> Result<Finished<Reproduction>> {
    context.destination.open_called("paper", "paper")?;
    let engine = request.engine.engine();
    let stage = Stage::new("Learning", Some(7 * request.seeds), "runs");
    let budget = if request.converge { OnePoint::DEFAULT_BUDGET } else { SHORT_BUDGET };
    let reproduction = reproduce(request.seeds, budget, &engine, &mut || stage.advance(1))?;
    let file = reproduction.cases[0].file.clone();
    Ok(Finished { file, seed: Some(engine.seed), found: reproduction })
}
