//! The two ways to find gains that may beat a baseline: along exact gradients, and from rollouts alone.

use super::arena::{Arena, suite};
use super::events::{Purpose, Tests};
use crate::analysis::{LinearEvent, LinearTests, Omissions, Problem};
use crate::coordinator::{Minimax, Progress, RoundState, Rounds, bounds_of_start};
use crate::error::{Error, Result};
use crate::jobs::gains::no_area_control_error;
use crate::jobs::outside::require_seeded;
use crate::model::{Directions, Fault, Limit, Phase, PiPair, Pursuit, Role, START_GAIN, Scenario, StructuredGain};
use crate::network::Traffic;
use crate::output::format::rough;
use crate::output::progress::Stage;
use crate::protocol::{Loads, Span};
use crate::runtime::{Elapsed, Engine, Runtime, briefing};

/// The usual budget of rollouts. Long tests get only so many ticks, and very many tests get at least so many epochs.
const USUAL_BUDGET: u64 = 150_000;
const USUAL_TICKS: u64 = 140_000_000;
const USUAL_EPOCHS: u64 = 36;
const FEWEST_EPOCHS: u64 = 16;
/// A PI controller is tuned in rounds, each of the first share of the budget and of at least so many epochs. The tuning
/// has settled when a round gains less than `SETTLED`. No round begins beyond the second share.
const TUNING_SHARES: [f64; 2] = [0.06, 0.35];
const TUNING_EPOCHS: u64 = 7;
const SETTLED: f64 = 0.02;
/// The search without links gets this share of the rollouts that are then left.
const UNLINKED_SHARE: f64 = 0.45;
/// A gain whose worst ratio is below this is a good start for the search with links.
const CLEAR_WIN: f64 = 0.985;

/// The name of the stage that tunes a PI controller.
pub const TUNING: &str = "tuning";

/// What a search may use.
#[derive(Clone, Copy, PartialEq)]
pub enum Knowledge {
    Model,
    Rollouts,
}

/// What a search is asked for.
#[derive(Clone, Copy)]
pub enum Task<'a> {
    TunePi,
    BeatTunedPi,
    Beat(&'a StructuredGain),
}

pub struct Found {
    pub baseline: StructuredGain,
    /// Whether any tuning of the baseline has come to rest.
    pub is_settled: bool,
    /// The gain that adds no link to the baseline, and then any that does. None has been checked yet.
    pub gains: Vec<StructuredGain>,
    pub bounds: Vec<Option<f64>>,
    /// The course of each stage of a search by rollouts, by its name.
    pub history: Vec<(&'static str, Progress)>,
    pub traffic: Traffic,
}

fn pi_start(scenario: &Scenario) -> Result<StructuredGain> {
    if scenario.has_voltages() {
        return Err(no_area_control_error());
    }
    if scenario.pi_directions().iter().all(Vec::is_empty) {
        return Err(Error::input("a PI controller is tuned only for microgrids, or from a start gain")
            .help("give the plant a `start` with the entries and signs of your PI controller, or name another gain"));
    }
    let has_meters = scenario.signals.has(Role::AceIntegral);
    Ok(if has_meters { scenario.pi_gain(&[PiPair { kp: 0.0, ki: START_GAIN }]) } else { scenario.start_gain() })
}

/// The directions without links, and then with them if that makes any difference. Each stage also says whether its
/// gain may use a link, which it does if the baseline does.
fn stages(scenario: &Scenario, baseline: &StructuredGain) -> Vec<(Directions, bool)> {
    let stage = |adds_links| {
        (scenario.directions_beside(baseline, adds_links), adds_links || baseline.uses_links(&scenario.structure))
    };
    let mut stages = Vec::from([false, true].map(stage));
    stages.dedup_by(|linked, unlinked| linked.0 == unlinked.0);
    stages
}

/// Searches in the linear model. An error says why that model cannot stand for the tests.
pub fn by_gradients(tests: &Tests, task: Task) -> Result<Found> {
    let (scenario, faults) = (tests.scenario(), tests.faults());
    let begins_later = |fault: &Fault| fault.window.start > 0 || fault.is_trip();
    let left_out = if scenario.has_voltages() {
        Some("the nonlinear equations of an AC network")
    } else if !Omissions::of(scenario).is_negligible() {
        Some("limits, or messages that are sent on change")
    } else if faults.iter().chain(scenario.tolerated()).any(begins_later)
        || scenario.events.iter().any(|event| !event.faults.is_empty())
    {
        Some("trips, or faults that begin within a test")
    } else {
        (scenario.initial_state.is_some() || !scenario.load_table.ticks.is_empty())
            .then_some("an initial state, or a table of loads")
    };
    if let Some(left_out) = left_out {
        return Err(Error::input(format!("there is no exact formula for {left_out}")));
    }
    let _stage = Stage::new("Solving", None, "");
    let events =
        (0..tests.events.len()).filter(|&event| !tests.mirrors_the_last(event)).map(|event| &tests.events[event]);
    let events = events.filter(|own| own.purpose == Purpose::Contest);
    let events = Vec::from_iter(events.map(|own| LinearEvent {
        steps: &own.scenario.load_steps,
        ticks: own.test.ticks,
        has_noise: !own.test.loads.are_only_steps(&*scenario.plant),
    }));
    let structure = &scenario.structure;
    let baseline = match task {
        Task::Beat(baseline) => baseline.clone(),
        Task::TunePi | Task::BeatTunedPi => {
            let linear = LinearTests::new(scenario, &faults, &[], &events, false)?;
            StructuredGain::from_dense(
                structure,
                &linear.least_mean(&pi_start(scenario)?.to_dense(structure), &scenario.pi_directions())?,
            )
        }
    };
    let mut found = Found {
        baseline,
        is_settled: true,
        gains: Vec::new(),
        bounds: Vec::new(),
        history: Vec::new(),
        traffic: Traffic::default(),
    };
    if !matches!(task, Task::TunePi) {
        found.bounds = Problem::bounds_of(scenario)?;
        let baseline = found.baseline.to_dense(structure);
        for (directions, uses_links) in stages(scenario, &found.baseline) {
            let linear = LinearTests::new(scenario, &faults, &found.baseline.laws, &events, uses_links)?;
            let k = linear.least_worst(&baseline, &directions, &found.bounds)?;
            found.gains.push(StructuredGain {
                laws: found.baseline.laws.clone(),
                ..StructuredGain::from_dense(structure, &k)
            });
        }
    }
    Ok(found)
}

/// Searches without a model. The search with links goes on from the gain without them, unless that has barely
/// beaten the baseline. It may then be caught in a corner.
pub fn by_rollouts(tests: &Tests, task: Task, budget: Option<u64>, engine: &Engine) -> Result<Found> {
    let scenario = tests.scenario();
    let start = if let Task::Beat(baseline) = task { baseline.clone() } else { pi_start(scenario)? };
    require_seeded(scenario, &start, if scenario.events.len() > 1 { Loads::All } else { Loads::Noise })?;
    let epoch = Minimax::epoch_rollouts(&suite(tests, &[], true)) as u64;
    let mean_ticks = tests.events.iter().map(|own| u64::from(own.test.ticks)).sum::<u64>() / tests.events.len() as u64;
    let budget = budget.unwrap_or(USUAL_BUDGET.min(USUAL_TICKS / mean_ticks).max(USUAL_EPOCHS * epoch));
    if budget < FEWEST_EPOCHS * epoch {
        let message = format!("a budget of {budget} rollouts is too small for these tests");
        return Err(Error::input(message).help(format!("give at least {}, or have fewer tests", FEWEST_EPOCHS * epoch)));
    }
    let (bounds, elapsed) =
        if let Task::TunePi = task { Default::default() } else { measure_bounds(scenario, budget, engine)? };
    let suites = [false, true].map(|uses_links| suite(tests, &bounds, uses_links));
    let mut arena = Arena::launch(tests, &start, budget, &elapsed, engine)?;

    let (stage, mut history) = (Stage::new("Learning", Some(budget), "rollouts"), Vec::new());

    stage.expect(budget.saturating_mul(mean_ticks), " at least");
    let mut descend = |search: Minimax, arena: &mut Arena, name, directions: &Directions, rollouts: u64| {
        let ratios = search.descend(&mut arena.rounds(), &spans(scenario, directions), rollouts, &mut |progress| {
            stage.reach(progress.rollouts);
            stage.remark(format!("{name}, worst ratio {}", rough(progress.worst_ratio)));
            history.push((name, progress));
        })?;
        Ok::<_, Error>((arena.collect()?, ratios))
    };
    let (mut baseline, mut is_settled) = (start.clone(), matches!(task, Task::Beat(_)));
    let [round, last_start] = TUNING_SHARES.map(|share| (share * budget as f64) as u64);
    let round = round.max(TUNING_EPOCHS * Minimax::epoch_rollouts(&suites[0]) as u64).min(budget / 4);
    for _ in (0..=last_start).step_by(round as usize) {
        if is_settled {
            break;
        }
        let search = Minimax::new(&mut arena.rounds(), &suites[0], Pursuit::Mean)?;
        let (tuned, ratios) = descend(search, &mut arena, TUNING, &scenario.pi_directions(), round)?;
        (baseline, is_settled) = (tuned, ratios.is_some_and(|[_, mean]| mean > 1.0 - SETTLED));
    }
    let mut gains = Vec::new();
    if !matches!(task, Task::TunePi) {
        // Each stage must measure the baseline before the agents leave it.
        let stages = stages(scenario, &baseline);
        let begin = |(_, uses_links): &(Directions, bool)| {
            Minimax::new(&mut arena.rounds(), &suites[usize::from(*uses_links)], Pursuit::Worst)
        };
        let searches = stages.iter().map(begin).collect::<Result<Vec<_>>>()?;
        for (position, search) in searches.into_iter().enumerate() {
            let share = if position + 1 < stages.len() { UNLINKED_SHARE } else { 1.0 };
            let rollouts = (share * arena.rounds().left() as f64) as u64;
            let (gain, ratios) =
                descend(search, &mut arena, ["without links", "with links"][position], &stages[position].0, rollouts)?;
            gains.push(gain);
            if ratios.is_none_or(|[worst, _]| worst > CLEAR_WIN) && position + 1 < stages.len() {
                arena = Arena::launch(tests, &baseline, budget, &arena.elapsed(scenario)?, engine)?;
            }
        }
    }
    Ok(Found { baseline, is_settled, gains, bounds, history, traffic: arena.traffic()? })
}

/// Tells each agent its own part of the `directions`.
fn spans(scenario: &Scenario, directions: &Directions) -> Vec<Span> {
    let of_agent = |agent: usize| {
        let states = scenario.structure.columns(agent);
        let in_row = |direction: &Vec<(usize, f64)>| {
            direction
                .iter()
                .filter_map(|&(state, factor)| Some((states.iter().position(|&own| own == state)?, factor)))
                .collect()
        };
        scenario.structure.subsystems[agent]
            .inputs
            .iter()
            .map(|&input| directions[input].iter().map(in_row).collect())
            .collect()
    };
    (0..scenario.structure.subsystems.len()).map(of_agent).collect()
}

/// Each constraint's bound, and what it took to measure those that are a fraction of the start gain's figure.
fn measure_bounds(scenario: &Scenario, budget: u64, engine: &Engine) -> Result<(Vec<Option<f64>>, Elapsed)> {
    if !scenario.limits().iter().any(|limit| matches!(limit, Limit::Fraction(_))) {
        return Ok((scenario.limits().iter().map(|limit| limit.bound(f64::NAN)).collect(), Elapsed::default()));
    }
    let plain = &scenario.without_tolerated_faults();
    let mut runtime =
        Runtime::launch(plain, &plain.as_learned(&plain.start_gain()), &plain.faults_during(Phase::Learning), engine)?;
    let outline = briefing::outline(plain, None);
    let bounds =
        bounds_of_start(&mut Rounds::new(&mut runtime, &outline, &mut RoundState::new(&outline, budget, 0, 0)))?;
    let unusable = || {
        Error::input("`fraction` refers to the network's start gain, which was not found stable")
            .help("give a `bound` instead")
    };
    Ok((bounds.ok_or_else(unusable)?, runtime.snapshot()?.elapsed(plain)?))
}
