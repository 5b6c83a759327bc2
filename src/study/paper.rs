//! The paper's numerical tests: its three cases, learned both ways and solved, then put through
//! random load steps.

use std::sync::Arc;

use rand::RngExt;

use super::learn::{Learned, Method, Settings, learn};
use super::recorder::{Recording, Tape, record};
use super::session::Watchers;
use super::simulate::Test;
use crate::analysis::{Optimum, Problem};
use crate::coordinator::{self, Scaling};
use crate::error::Result;
use crate::lanes::{Key, Purpose};
use crate::math::Estimate;
use crate::protocol::Loads;
use crate::runtime::Engine;
use crate::scenario::{Gain, LoadStep, Request, Scenario, TIE_FLOW};

const CASES: [(&str, &[&str]); 3] = [
    ("structured, with the bound", &[]),
    ("full, with the bound", &["communication.links=full"]),
    ("full, no bound", &["communication.links=full", "risk=none"]),
];
/// The paper watches MG 2.
pub const WATCHED: usize = 1;
/// How many sets of random load steps each gain meets.
pub const SCENARIOS: u64 = 20;
/// In MW, either way.
const LARGEST_STEP: f64 = 100.0;

pub struct Case {
    pub name: &'static str,
    pub scenario: Scenario,
    pub optimum: Optimum,
    /// One for each seed.
    pub paired: Vec<Learned>,
    pub one_point: Vec<Learned>,
    /// Of the first seed's paired gain, under the first load steps.
    pub example: Recording,
    /// Of the paired gains, over seeds and load steps: MG 2's peak deviation, its peak tie flow, and
    /// how far its tie flow travels up and down.
    pub responses: [Estimate; 3],
}

pub struct Experiment {
    pub cases: Vec<Case>,
    /// Case 1 with the paper's η, r and M in the model's own units.
    pub unscaled: Learned,
}

/// `one_point_budget` is for each case and seed. `progress` is told of each learning run that ends.
pub fn reproduce(seeds: u64, one_point_budget: u64, engine: &Engine, progress: &mut dyn FnMut()) -> Result<Experiment> {
    let mut run = |scenario: &Scenario, method: Method, budget: Option<u64>, seed: u64| {
        let settings = Settings { method, budget, start: scenario.start_gain() };
        let engine = Engine { seed: engine.seed.wrapping_add(seed), ..engine.clone() };
        learn(scenario, &settings, &engine, Watchers { progress: &mut |_| {}, checkpoints: None })
            .inspect(|_| progress())
    };
    let mut cases = Vec::new();
    for (name, settings) in CASES {
        let settings = settings.iter().map(|setting| setting.to_string()).collect();
        let scenario = Request { network: "six".into(), settings, ..Request::default() }.load()?;
        let (mut paired, mut one_point) = (Vec::new(), Vec::new());
        for seed in 0..seeds {
            paired.push(run(&scenario, Method::Paired, Some(60_000), seed)?);
            one_point.push(run(&scenario, Method::OnePoint(Default::default()), Some(one_point_budget), seed)?);
        }
        let mut responses = [Estimate::default(); 3];
        for (learned, draw) in paired.iter().flat_map(|learned| (0..SCENARIOS).map(move |draw| (learned, draw))) {
            let recording = load_test(&scenario, &learned.gain, engine, draw)?;
            let (quality, tie_flow) =
                (&recording.quality[WATCHED], recording.outline(scenario.structure.seats[WATCHED].states[TIE_FLOW]));
            let travel = tie_flow.windows(2).map(|pair| (pair[1].1 - pair[0].1).abs()).sum();
            responses
                .iter_mut()
                .zip([quality.peak_frequency, quality.peak_tie_flow, travel])
                .for_each(|(mean, value)| mean.add(value));
        }
        let (example, optimum) = (
            load_test(&scenario, &paired[0].gain, engine, 0)?,
            Problem::new(&scenario, &scenario.start_gain())?.optimum()?,
        );
        cases.push(Case { name, scenario, optimum, paired, one_point, example, responses });
    }
    let raw = coordinator::Settings { scaling: Some(Scaling::None), ..Default::default() };
    let unscaled = run(&cases[0].scenario, Method::OnePoint(raw), Some(10_000), 0)?;
    Ok(Experiment { cases, unscaled })
}

/// Each microgrid takes one step of random size at a random time within 20 s.
fn load_test(scenario: &Scenario, gain: &Gain, engine: &Engine, draw: u64) -> Result<Recording> {
    let test = Test { ticks: scenario.ticks("the test", 20.0)?, warmup: 0, rollouts: 1, loads: Loads::Steps };
    let mut generator = Key::new(engine.seed, Purpose::LoadSteps).with(draw).generator();
    let step = |channel| LoadStep {
        channel,
        at: generator.random_range(0..test.ticks * 4 / 5),
        size: generator.random_range(-LARGEST_STEP..LARGEST_STEP),
    };
    let mut load_steps: Vec<_> = (0..scenario.structure.seats.len()).map(step).collect();
    load_steps.sort_by_key(|step| step.at);
    let mut scenario = scenario.clone();
    scenario.load_steps = load_steps;
    record(&Arc::new(scenario), gain, &[], &test, &Engine { threads: 1, ..engine.clone() }, Tape::blank())
}
