//! The agents in the tests. This file tells the coordinator the little that it may know of those, and moves the agents
//! from one event to another.

use super::events::{Purpose, Tests};
use crate::coordinator::{Agents, Aim, Criterion, NetworkOutline, Reading, RoundState, Rounds, Setting, Suite};
use crate::error::{Error, Result};
use crate::jobs::simulate::{BatchReadings, PerformanceGauge, Test, USUAL_BAND};
use crate::model::{Capabilities, Fault, Figure, LONGER, LoadTable, Scenario, StructuredGain, Subsystem, Tick};
use crate::network::Traffic;
use crate::numeric::Matrix;
use crate::protocol::{Assignment, Loads, Order, Plan, Report};
use crate::runtime::{Elapsed, Engine, Runtime, Snapshot, Surroundings, briefing};

/// The response to a kick is followed for so many lengths of a test, which shows an instability too slow for the tests.
const KICK_LENGTHS: Tick = 8;

/// A bound is on the steady state, which a briefer test would not reach. So it is measured between these ticks at least.
const STEADY_MARKS: [Tick; 2] = [300, 900];

pub struct Arena {
    agents: AgentsInEvents,
    outline: NetworkOutline,
    state: RoundState,
    /// The gain that the agents began with.
    start: StructuredGain,
}

struct AgentsInEvents {
    runtime: Runtime,
    surroundings: Vec<Surroundings>,
    /// The position of each event's surroundings.
    of_events: Vec<usize>,
}

/// Events that differ only in their load steps have the surroundings 0, and can share a batch. Each other has its own.
fn surroundings_of_events(scenario: &Scenario) -> Vec<usize> {
    let mut count = 0;
    let number = |is_special: bool| {
        count += usize::from(is_special);
        if is_special { count } else { 0 }
    };
    scenario
        .events
        .iter()
        .map(|event| !event.faults.is_empty() || event.load_steps.is_none() && scenario.has_load_steps())
        .map(number)
        .collect()
}

impl Arena {
    /// The `budget` includes the rollouts that have `elapsed`.
    pub fn launch(
        tests: &Tests,
        gain: &StructuredGain,
        budget: u64,
        elapsed: &Elapsed,
        engine: &Engine,
    ) -> Result<Self> {
        let scenario = tests.scenario();
        let without_steps = Scenario { load_steps: Vec::new(), load_table: LoadTable::default(), ..scenario.clone() };
        let with_tolerated = |faults: &[Fault]| {
            let all = scenario.with_tolerated_faults(faults).into_iter().enumerate();
            Vec::from_iter(all.map(|(number, fault)| Fault { number, ..fault }))
        };
        let (faults, of_events) = (with_tolerated(&scenario.faults), surroundings_of_events(scenario));
        let mut surroundings = vec![Surroundings::new(&without_steps, &faults, engine.seed)?];
        for (event, _) in scenario.events.iter().zip(&of_events).filter(|(_, number)| **number > 0) {
            let own = if event.load_steps.is_some() { &without_steps } else { scenario };
            surroundings.push(Surroundings::new(
                own,
                &with_tolerated(&[&scenario.faults[..], &event.faults].concat()),
                engine.seed,
            )?);
        }
        let snapshot = Snapshot::new(scenario, &scenario.as_run(gain), &faults, engine.seed, elapsed)?;
        let runtime = Runtime::resume(&without_steps, snapshot, &faults, engine)?;
        let outline = briefing::outline(scenario, None);
        let state = RoundState::new(&outline, budget, elapsed.rounds, elapsed.traffic.rollouts);
        Ok(Self { agents: AgentsInEvents { runtime, surroundings, of_events }, outline, state, start: gain.clone() })
    }

    pub fn rounds(&mut self) -> Rounds<'_> {
        Rounds::new(&mut self.agents, &self.outline, &mut self.state)
    }

    /// The gain that the agents now hold, with the laws that they began with.
    pub fn collect(&mut self) -> Result<StructuredGain> {
        let shape = |(row, like): (Vec<f64>, &Matrix)| {
            (row.len() == like.len()).then(|| Matrix::from_vec(like.nrows(), like.ncols(), row))
        };
        let rows: Option<_> = self.rounds().collect()?.into_iter().zip(&self.start.rows).map(shape).collect();
        let rows = rows.ok_or_else(|| Error::failed("an agent reported a row that does not fit the network"))?;
        Ok(StructuredGain { rows, laws: self.start.laws.clone() })
    }

    pub fn elapsed(&mut self, scenario: &Scenario) -> Result<Elapsed> {
        self.agents.runtime.snapshot()?.elapsed(scenario)
    }

    pub fn traffic(&mut self) -> Result<Traffic> {
        self.agents.runtime.traffic()
    }
}

impl Agents for AgentsInEvents {
    fn capabilities(&self) -> Capabilities {
        self.runtime.capabilities()
    }

    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, attempts: Option<Tick>) -> Result<Vec<Option<Report>>> {
        self.runtime.surround(&self.surroundings[plan.assignment(0).map_or(0, |own| self.of_events[own.event])])?;
        self.runtime.exchange(plan, orders, attempts)
    }
}

/// The criteria of the `tests`. Those with [`Aim::Lower`] are in the order of the contest's cases, and so are those with
/// [`Aim::NoWorse`]. Each constraint has a criterion if it has one of the `bounds`. Unless the gain
/// `uses_links`, the first condition stands for all those that strike between the agents.
pub fn suite<'a>(tests: &'a Tests, bounds: &[Option<f64>], uses_links: bool) -> Suite<'a> {
    let (scenario, of_events) = (tests.scenario(), surroundings_of_events(tests.scenario()));
    let struck = (1..).zip(scenario.tolerated()).filter(|(_, fault)| uses_links || !fault.is_between_agents());
    let conditions = Vec::from_iter([0].into_iter().chain(struck.map(|(condition, _)| condition)));
    let (mut settings, mut criteria) = (Vec::new(), Vec::new());
    let mut add = |setting: &Setting, assignment, is_random, share, reading, aim| {
        let position = settings.iter().position(|other| other == setting).unwrap_or(settings.len());
        settings.extend((position == settings.len()).then(|| setting.clone()));
        criteria.push(Criterion { setting: position, assignment, is_random, share, reading, aim });
    };
    for (event, own) in tests.events.iter().enumerate() {
        let (Test { ticks, warmup, loads, rollouts }, requirements) = (own.test.clone(), &own.scenario.requirements);
        // Neither of these two figures shows in a rollout.
        let is_gauged = |figure: &Figure| {
            !matches!(figure, Figure::DelayMargin | Figure::BytesPerMonth) && own.purpose != Purpose::Bounds
        };
        let required = Figure::ALL.into_iter().filter(is_gauged);
        let required =
            Vec::from_iter(required.filter(|&figure| requirements.limits(figure).iter().any(Option::is_some)));
        let band = (!required.is_empty()).then(|| requirements.settling_band.unwrap_or(USUAL_BAND));
        let usual = Setting { surroundings: of_events[event], marks: vec![warmup, ticks], loads, band };
        let longer = Setting { marks: vec![warmup, warmup + LONGER * (ticks - warmup)], band: None, ..usual.clone() };
        let is_brief = warmup > 0 && ticks < STEADY_MARKS[1];
        let settled = if is_brief { Setting { marks: STEADY_MARKS.into(), ..longer.clone() } } else { usual.clone() };
        let quarter = KICK_LENGTHS / 4 * (ticks - warmup);
        let kick =
            Setting { marks: vec![0, 2 * quarter, 3 * quarter, 4 * quarter], loads: Loads::Quiet, ..longer.clone() };

        let is_paired = tests.mirrors_the_last(event) || tests.mirrors_the_last(event + 1);
        for &condition in &conditions {
            let stands_for = if condition == 0 { 1 + scenario.conditions() - conditions.len() } else { 1 };
            let share = stands_for as f64 / if is_paired { 2.0 } else { 1.0 };
            let mut add = |setting, reading, aim| {
                add(setting, Assignment { event, condition }, rollouts > 1, share, reading, aim)
            };
            if own.purpose == Purpose::Contest {
                add(&usual, Reading::Mean(0), Aim::Lower);
            }
            required.iter().for_each(|&figure| add(&usual, Reading::Requirement(figure), Aim::AtMost(1.0)));
            for (quantity, bound) in (1..).zip(bounds).filter(|_| event == tests.steady && condition == 0) {
                bound.inspect(|&bound| add(&settled, Reading::Mean(quantity), Aim::AtMost(bound)));
            }
            if own.purpose == Purpose::Contest {
                add(&longer, Reading::Mean(0), Aim::NoWorse);
            }
            if event == tests.steady && scenario.plant.capabilities().small_signals {
                add(&kick, Reading::Growth, Aim::AtMost(0.0));
            }
        }
    }

    let gauges = tests
        .events
        .iter()
        .map(|own| PerformanceGauge::new(&own.scenario, &own.scenario.faults, own.test.ticks, own.test.loads));
    let (gauges, quantities) = (Vec::from_iter(gauges), scenario.quantities().len());
    let gauge = move |event: usize, figure, reports: &[Report], rollouts: usize, rollout: usize| {
        let alone = |report: &Report| Report {
            readings: report.readings.iter().skip(rollout).step_by(rollouts).copied().collect(),
            ..Report::default()
        };
        1.0 + gauges[event].excess(
            figure,
            &BatchReadings { reports: reports.iter().map(alone).collect(), rollouts: 1, quantities },
            0,
        )
    };
    Suite { settings, criteria, input_weights: input_weights(scenario), gauge: Box::new(gauge) }
}

/// The diagonal of R, by agent. An input that costs nothing takes the least weight of any other.
fn input_weights(scenario: &Scenario) -> Vec<Vec<f64>> {
    let mut weights = vec![0.0; scenario.signals.inputs];
    for (_, entry, factor) in scenario.cost.factors.entries() {
        entry.checked_sub(scenario.signals.states).inspect(|&input| weights[input] += factor * factor);
    }
    let least = weights.iter().copied().filter(|&weight| weight > 0.0).reduce(f64::min).unwrap_or(1.0);
    let of_agent = |own: &Subsystem| own.inputs.iter().map(|&input| weights[input].max(least)).collect();
    scenario.structure.subsystems.iter().map(of_agent).collect()
}
