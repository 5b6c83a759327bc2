//! `check`: whether a network, its faults and a gain are valid, and what they hold.

use serde_json::{Map, json};

use super::finished::{Finished, Reported};
use super::gains::{self, GAIN, GainChoice};
use super::options::options;
use super::outside::{FmuTrials, SeedUse};
use super::venue::Venue;
use crate::error::Result;
use crate::input::{FaultUse, NetworkRequest};
use crate::model::{Limit, Scenario, TakenDefault};
use crate::output::format::{count, counted, figure, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::table::Table;
use crate::protocol::Loads;

options! {
    /// Check a network, its faults and a gain, and say what they hold
    ///
    /// A simulator outside Tieline, such as an FMU, is run in some short trials.
    ///
    /// Example:
    ///   tieline check my-network.toml --gain gain.json
    pub struct CheckRequest {
        /// A gain that should fit the network
        gain: Option<GainChoice> = GAIN,
    }
}

pub struct Checked {
    with_gain: bool,
    has_default_tick: bool,
    /// Of a simulator outside Tieline.
    seed_use: Option<SeedUse>,
    fmu: Option<FmuTrials>,
    /// What its trials have found wrong.
    warnings: Vec<String>,
}

pub fn run(network: &NetworkRequest, request: &CheckRequest, venue: &mut Venue) -> Result<Finished<Checked>> {
    let mut file = network.load_for(FaultUse::LearningThenTest)?;
    let gain = request.gain.as_ref().map(|choice| gains::resolve(choice, &mut file)).transpose()?;
    let scenario = &file.scenario;
    let fmu = scenario.outside().and_then(|outside| {
        Some(FmuTrials::run(scenario, outside, outside.fmu.as_ref()?, outside.simulator.as_ref()?))
    });
    let fmu = fmu.transpose()?;
    let seed_use =
        scenario.simulator().map(|_| SeedUse::of(scenario, &scenario.start_gain(), Loads::Noise)).transpose()?;
    let flaw = seed_use.and_then(|found| found.flaw(scenario)).map(|(flaw, help)| format!("{flaw}; {help}"));
    let warnings = Vec::from_iter(fmu.iter().flat_map(|fmu| fmu.warnings.clone()).chain(flaw));
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    venue.destination.open_if_named("check")?;
    let found = Checked { with_gain: gain.is_some(), has_default_tick: !file.states_dt(), seed_use, fmu, warnings };
    Ok(Finished { file, seed: None, found })
}

impl Checked {
    fn show_defaults(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let tick = TakenDefault {
            key: "dt",
            values: vec![scenario.dt],
            first_taker: "the network".into(),
            takers: 1,
            warning: None,
        };
        let of_microgrids = scenario.microgrids().into_iter().flat_map(|microgrids| &microgrids.defaults);
        let (mut keys, mut table) = (Map::new(), Table::new(3, ["Key", "Value", "Taken by"]));
        for TakenDefault { key, values, first_taker, takers, warning } in
            self.has_default_tick.then_some(&tick).into_iter().chain(of_microgrids)
        {
            if let Some(warning) = warning {
                outcome.page.verdict += &format!(" But {warning}.");
                outcome.page.uncertain = true;
            }
            let value = if let [value] = values[..] { json!(value) } else { json!(values) };
            keys.insert(key.to_string(), json!({ "value": value, "takers": takers }));
            let others = if *takers > 1 { format!(" and {} more", count(*takers as u64 - 1)) } else { String::new() };
            let values = Vec::from_iter(values.iter().map(f64::to_string));
            table.push([key.to_string(), values.join(", "), first_taker.replace('`', "") + &others]);
        }
        if !keys.is_empty() {
            let section =
                Section::new("Defaults", "The file leaves these keys out, so they have their default values.");
            outcome.page.sections.push(Section { tables: vec![table], printed: true, ..section });
        }
        outcome.add(json!({ "defaults": keys }));
    }

    fn show_trials(&self, scenario: &Scenario, outcome: &mut Outcome) {
        if scenario.require_physics().is_err() {
            outcome.page.verdict += " It has neither a model of its plant nor a simulator, which the other jobs need.";
        }
        let Some(seed_use) = self.seed_use else { return };
        outcome.add(json!({ "trials": {
            "is_repeatable": (seed_use != SeedUse::Unknown).then_some(seed_use != SeedUse::Unrepeatable),
            "step_error": self.fmu.as_ref().and_then(|fmu| fmu.step_error),
            "instances_are_independent": self.fmu.as_ref().map(|fmu| fmu.are_instances_independent),
            "warnings": self.warnings,
        }}));
        outcome.page.uncertain = !self.warnings.is_empty();
        outcome.page.verdict += &match self.warnings.is_empty() {
            true => " Short trials of its simulator have found no fault.".into(),
            false => format!(" But {}.", self.warnings.join(". And ")),
        };
        if let Some(error) = self.fmu.as_ref().and_then(|fmu| fmu.step_error) {
            let note = "of an output's swing at most, between each step and two half steps";
            outcome.card("Solver's error", format!("{} %", rough(100.0 * error)), note.into());
        }
    }
}

impl Reported for Checked {
    fn report(&self, scenario: &Scenario) -> Outcome {
        let mut outcome = Outcome::new("check", scenario);
        let (signals, structure) = (&scenario.signals, &scenario.structure);
        let agents = structure.subsystems.len();
        let links = structure.links().count();
        let free: usize = structure.subsystems.iter().flat_map(|subsystem| &subsystem.free).map(Vec::len).sum();
        let states = signals.states - signals.weighed.start;
        let units = scenario.microgrids().map_or(0, |microgrids| microgrids.units());
        let faults: Vec<_> = scenario.faults.iter().map(|fault| fault.label.as_str()).collect();
        outcome.add(json!({
        "cost": null, "risk": null, "bound": scenario.of_risk(&scenario.limits()).and_then(|limit| limit.bound(f64::NAN)), "dt": scenario.dt,
        "agents": agents, "states": states, "outputs": signals.outputs, "units": units, "has_limits": scenario.has_limits(),
 "inputs": signals.inputs, "lines": scenario.lines.len(),
        "islands": scenario.islands(), "links": links, "free_entries": free, "faults": faults, "has_model": scenario.linear_model().is_some(),
    }));
        outcome.page.verdict =
            if self.with_gain { "The network is valid, and the gain fits it." } else { "The network is valid." }.into();
        self.show_trials(scenario, &mut outcome);
        self.show_defaults(scenario, &mut outcome);
        let many = |count: usize, noun| counted(count as u64, noun);
        let sizes =
            format!("{}, {}, a tick of {} s", many(states, "state"), many(signals.inputs, "input"), scenario.dt);
        outcome.card("Agents", agents.to_string(), sizes);
        if scenario.islands() > 0 {
            outcome.card("Tie-lines", scenario.lines.len().to_string(), many(scenario.islands(), "island"));
        }
        if units > 0 {
            let limits = if scenario.has_limits() { "with limits" } else { "all linear" };
            outcome.card(
                "Units",
                units.to_string(),
                format!("{limits}; the agents measure {}", many(signals.outputs, "value")),
            );
        }
        outcome.card("Links", links.to_string(), format!("each one way; K has {free} free entries"));
        for constraint in &scenario.constraints {
            let (value, note) = match constraint.limit {
                Limit::None => ("none".into(), format!("on {}", constraint.name)),
                Limit::Bound(bound) => (figure(bound), format!("on {}", constraint.name)),
                Limit::Fraction(share) => (figure(share), format!("of the start gain's {}", constraint.name)),
            };
            outcome.card("Bound", value, note);
        }
        faults
            .iter()
            .enumerate()
            .for_each(|(index, fault)| outcome.card("Fault", (index + 1).to_string(), fault.to_string()));
        outcome
    }
}
