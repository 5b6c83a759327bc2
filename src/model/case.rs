//! A case is the network under one event, one tolerated fault and any contingencies. Every table of tests has cases as its rows.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::disturbance::LoadTable;
use super::fault::{Effect, Fault, Phase, Target};
use super::requirement::Places;
use super::scenario::Scenario;
use super::tick::Tick;
use crate::error::{Error, Result};

/// The lasting loss of one part of the network.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Contingency {
    /// The link between two agents is cut both ways.
    Cut([usize; 2]),
    Crash(usize),
    /// Every line between two microgrids or two buses trips.
    Lines([usize; 2]),
    Unit(usize),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Case {
    /// The position among the scenario's events. With `None`, the network has its own loads.
    pub event: Option<usize>,
    /// Condition 0 has no tolerated fault, and each later one has the next.
    pub condition: usize,
    pub contingencies: Vec<Contingency>,
    /// Whether the case does without the network's own faults.
    pub is_faultless: bool,
}

impl Contingency {
    pub fn each_cut(scenario: &Scenario) -> Vec<Self> {
        scenario.structure.linked_pairs().into_iter().map(Self::Cut).collect()
    }

    pub fn each_crash(scenario: &Scenario) -> Vec<Self> {
        (0..scenario.structure.subsystems.len()).map(Self::Crash).collect()
    }

    pub fn each_line(scenario: &Scenario) -> Vec<Self> {
        BTreeSet::from_iter(scenario.line_ends().1.iter().map(|&[a, b]| [a.min(b), a.max(b)]))
            .into_iter()
            .map(Self::Lines)
            .collect()
    }

    pub fn each_unit(scenario: &Scenario) -> Vec<Self> {
        scenario.units_that_can_trip().into_iter().map(Self::Unit).collect()
    }

    /// Returns `None` if the network has no such part, as may be in a case from another host.
    pub fn fault(self, scenario: &Scenario) -> Option<Fault> {
        let name = |agent: usize| scenario.structure.names.all().get(agent);
        Some(match self {
            Self::Cut([a, b]) => {
                let label = format!("cut {} ↔ {}", name(a)?, name(b)?);
                let links = [[a, b], [b, a]].into_iter().filter(|&[from, to]| scenario.structure.has_link(from, to));
                Fault::lasting(Effect::Cut, Target::Links(links.map(|link| link.map(Some)).collect()), label)
            }
            Self::Crash(agent) => {
                Fault::lasting(Effect::Crash, Target::Agent(agent), format!("crash of {}", name(agent)?))
            }
            Self::Lines([a, b]) => {
                let ends = scenario.line_ends().0.all();
                let label = format!("trip of {} – {}", ends.get(a)?, ends.get(b)?);
                Fault::lasting(Effect::Trip, Target::Lines(scenario.lines_between([a, b])), label)
            }
            Self::Unit(unit) => {
                let label = format!("trip of {}", scenario.unit_label(scenario.plant.generators().get(unit)?));
                Fault::lasting(Effect::Trip, Target::Unit(unit), label)
            }
        })
    }
}

impl Scenario {
    /// Returns the network as it is in this `case`, with no further events or conditions.
    pub fn in_case(&self, case: &Case) -> Result<Self> {
        let unknown = || Error::input("the network has no such case");
        let mut own = Self { events: [].into(), ..self.without_tolerated_faults() };
        let mut added = Vec::new();
        if case.is_faultless {
            own.faults.clear();
        }
        if let Some(event) = case.event {
            let event = self.events.get(event).ok_or_else(unknown)?;
            if let Some(steps) = &event.load_steps {
                (own.load_steps, own.load_table) = (steps.clone(), LoadTable::default());
            }
            own.requirements = self.requirements.overridden_by(&event.requirements);
            added.extend(event.faults.iter().cloned());
        }
        if let Some(earlier) = case.condition.checked_sub(1) {
            added.push(self.tolerated().nth(earlier).ok_or_else(unknown)?.clone());
        }
        for contingency in &case.contingencies {
            added.push(contingency.fault(self).ok_or_else(unknown)?);
        }
        for fault in added {
            own.faults.push(Fault { number: own.faults.len(), turn: None, during: &[Phase::Test], ..fault });
        }
        own.plant.check_faults(&own.faults).map(|()| own)
    }

    pub fn event_name(&self, case: &Case) -> &str {
        case.event.map_or("the network's own loads", |event| &self.events[event].name)
    }

    /// The label of the case's tolerated fault, if it has one.
    pub fn condition_name(&self, case: &Case) -> Option<&str> {
        Some(&self.tolerated().nth(case.condition.checked_sub(1)?)?.label)
    }

    /// The ticks in which a load steps, or a line or a unit trips or returns, in no order.
    pub fn disturbance_ticks(&self) -> impl Iterator<Item = Tick> {
        let trips = self.faults.iter().filter(|fault| fault.is_trip());
        let of_trips = trips.flat_map(|trip| [trip.window.start, trip.window.end]).filter(|&tick| tick < Tick::MAX);
        self.load_steps.iter().map(|step| step.at).chain(of_trips)
    }

    pub fn place_names(&self, places: Places) -> Vec<String> {
        let agents = self.structure.names.all().iter().cloned();
        match places {
            Places::Frequencies => self.signals.frequencies.iter().map(|frequency| frequency.name.clone()).collect(),
            Places::Agents => agents.collect(),
            Places::Units => self.plant.generators().iter().map(|unit| self.unit_label(unit)).collect(),
            Places::AgentsAndNetwork => agents.chain(["the network".into()]).collect(),
        }
    }
}
