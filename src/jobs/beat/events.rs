//! The tests in which a gain must beat its baseline: each event under each condition.

use std::sync::Arc;

use crate::analysis::{Omission, Omissions};
use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::jobs::assess::{USUAL_ROLLOUTS, require_event_within};
use crate::jobs::outside::moves_only_at_its_start;
use crate::jobs::simulate::{Test, event_defaults};
use crate::jobs::test_table::MOST_CASES;
use crate::model::{Case, Event, Fault, LONGER, LoadStep, Phase, Role, Scenario};
use crate::output::format::count;
use crate::protocol::Loads;

/// The usual length of a test that the file does not describe, in seconds. Limits and a slow AGC need the second one.
const USUAL_SECONDS: [f64; 2] = [60.0, 300.0];
/// A plant with long ticks gets at least so many of them.
const LEAST_TICKS: u32 = 300;

/// What an event is there for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The gain must be cheaper in it, and keep the requirements.
    Contest,
    /// The gain must only keep the requirements.
    Requirements,
    /// The steady state only shows whether the gain keeps its bounds.
    Bounds,
}

pub struct EventTest {
    /// The network in this event, with no tolerated fault.
    pub scenario: Scenario,
    /// The test has one rollout, unless something in it is random.
    pub test: Test,
    pub purpose: Purpose,
}

pub struct Tests {
    /// The network, with these events in place of its own, and with only the faults that every test meets.
    pub file: NetworkFile,
    pub events: Vec<EventTest>,
    /// The event in which the bounds apply.
    pub steady: usize,
}

impl Tests {
    /// Every test meets the faults of these `phases`, and lasts so many `seconds` if those are given.
    pub fn new(file: &NetworkFile, phases: &[Phase], seconds: Option<f64>) -> Result<Self> {
        let mut scenario = Scenario::clone(&file.scenario);
        scenario.require_physics()?;
        scenario.faults.retain(|fault| phases.iter().any(|phase| fault.during.contains(phase)));
        scenario
            .faults
            .iter_mut()
            .filter(|fault| fault.touches_states() || fault.is_trip())
            .for_each(|fault| fault.during = &[Phase::Test]);

        let is_slow = Omissions::of(&scenario).contains(Omission::Limits) || scenario.control_period > 1;
        let usual = scenario.at_most_settling(USUAL_SECONDS[usize::from(is_slow)]).max(scenario.seconds(LEAST_TICKS));
        let has_own_events = !scenario.events.is_empty();
        let mut planned = Vec::from_iter(scenario.events.iter().map(|event| (event.clone(), Purpose::Contest)));
        let steady = planned.len();
        let has_noise = scenario.outside().is_some() || scenario.noise().iter().any(|noise| noise.std > 0.0);
        let noise = Event { name: "noise".into(), load_steps: Some(Vec::new()), ..Event::default() };
        planned.push((noise, if has_own_events || !has_noise { Purpose::Bounds } else { Purpose::Contest }));
        if !has_own_events {
            planned.extend(usual_events(&scenario));
        }
        let tests = planned.len() * scenario.conditions();
        if tests > MOST_CASES {
            let message =
                format!("this makes {} tests, and the limit is {}", count(tests as u64), count(MOST_CASES as u64));
            return Err(
                Error::input(message).help("give the network a few `[[event]]`s of its own, or tolerate fewer faults")
            );
        }
        scenario.events = planned.iter().map(|(event, _)| event.clone()).collect();

        let mut events = Vec::new();
        for (position, (event, purpose)) in planned.into_iter().enumerate() {
            let own = scenario.in_case(&Case { event: Some(position), ..Case::default() })?;
            let as_in_assess = event_defaults(&own, Some(&event));
            let least = if position < steady || purpose == Purpose::Requirements { 0.0 } else { usual };
            let ticks = own.ticks("--seconds", seconds.unwrap_or(as_in_assess.seconds.max(least)))?;
            own.ticks("the longest check of a test", own.seconds(ticks) * f64::from(4 * LONGER))?;
            let mut test = Test { ticks, warmup: 0, rollouts: 1, loads: as_in_assess.loads };
            // A simulator that comes to rest has nothing to show after a warm-up.
            if position == steady && !moves_only_at_its_start(&own, &own.start_gain())? {
                test = Test { ticks: ticks + ticks / 2, warmup: ticks / 2, loads: Loads::Noise, ..test };
            }
            let is_random = |fault: &Fault| fault.effect.is_random();
            if has_noise && !test.loads.are_only_steps(&*own.plant)
                || own.outside().is_some()
                || own.faults.iter().chain(scenario.tolerated()).any(is_random)
            {
                test.rollouts = USUAL_ROLLOUTS;
            }
            test.check().map_err(|error| error.help("give a longer --seconds"))?;
            require_event_within(&own, &test, &event.name, true)?;
            events.push(EventTest { scenario: own, test, purpose });
        }
        let mut file = file.clone();
        file.scenario = Arc::new(scenario);
        Ok(Self { file, events, steady })
    }

    pub fn scenario(&self) -> &Scenario {
        &self.file.scenario
    }

    /// Each event that has one of these `purposes`, under each condition.
    pub fn cases(&self, purposes: &[Purpose]) -> Vec<(Case, Test)> {
        let events = self.events.iter().enumerate().filter(|(_, own)| purposes.contains(&own.purpose));
        let of_event = |(event, own): (usize, &EventTest)| {
            let case = |condition| (Case { event: Some(event), condition, ..Case::default() }, own.test.clone());
            Vec::from_iter((0..self.scenario().conditions()).map(case))
        };
        events.flat_map(of_event).collect()
    }

    /// A name such as `step of 3 MW at mg1, with the cut on mg1 ↔ mg2`.
    pub fn name(&self, case: &Case) -> String {
        let condition =
            self.scenario().condition_name(case).map_or(String::new(), |fault| format!(", with the {fault}"));
        format!("{}{condition}", self.scenario().event_name(case))
    }

    /// Whether this event is the one before it, with the opposite sign. In a linear network both cost the same, so a mean
    /// that a search lowers counts the two as one test.
    pub fn mirrors_the_last(&self, event: usize) -> bool {
        let Some([last, own]) = event.checked_sub(1).and_then(|last| self.events.get(last..=event)) else {
            return false;
        };
        let (steps, others) = (&own.scenario.load_steps, &last.scenario.load_steps);
        let is_opposite = |(a, b): (&LoadStep, &LoadStep)| (a.channel, a.at, a.size) == (b.channel, b.at, -b.size);
        (steps.len(), own.test.ticks, own.test.loads) == (others.len(), last.test.ticks, last.test.loads)
            && !steps.is_empty()
            && steps.iter().zip(others).all(is_opposite)
    }

    pub fn has_requirements(&self) -> bool {
        self.events.iter().any(|own| !own.scenario.requirements.is_empty())
    }

    /// The faults that every test meets.
    pub fn faults(&self) -> Vec<Fault> {
        self.scenario().faults_during(Phase::Test)
    }
}

/// The network's own load steps, and a step of either sign in each random load.
fn usual_events(scenario: &Scenario) -> Vec<(Event, Purpose)> {
    let event = |name: String, load_steps| Event { name, load_steps, has_noise: Some(false), ..Event::default() };
    let mut events = Vec::new();
    if scenario.has_load_steps() || scenario.initial_state.is_some() {
        events.push((event("the network's own load steps".into(), None), Purpose::Contest));
    }
    let unit = scenario.plant.power_unit().map_or(String::new(), |unit| format!(" {}", unit.symbol()));
    let first_load = scenario.signals.states + scenario.signals.inputs;
    for (channel, noise) in scenario.noise().iter().enumerate().filter(|(_, noise)| noise.std > 0.0) {
        let label = &scenario.signals.labels[first_load + channel];
        let place = if scenario.signals.has(Role::AceIntegral) { scenario.structure.name(channel) } else { label };
        for size in [noise.usual_step(), -noise.usual_step()] {
            let shown: f64 = format!("{size:.3e}").parse().unwrap_or(size);
            let steps = vec![LoadStep { channel, at: 0, size }];
            events.push((event(format!("step of {shown}{unit} at {place}"), Some(steps)), Purpose::Contest));
        }
    }
    // This is the one test that `assess` gives a network without events.
    if !scenario.requirements.is_empty() {
        events.push((Event { name: "the network's own loads".into(), ..Event::default() }, Purpose::Requirements));
    }
    events
}
