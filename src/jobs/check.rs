//! `check`: whether a network, its faults and a gain are valid, and what they hold.

use serde::Serialize;
use serde_json::Value;

use super::context::JobContext;
use super::finished::{Finished, Reported};
use super::gains::{self, GAIN, GainChoice};
use super::operating_point::show_operating_point;
use super::options::options;
use super::outside::{FmuTrials, SeedUse};
use crate::analysis::Omissions;
use crate::error::Result;
use crate::input::{FaultUse, NetworkRequest};
use crate::interrupt::Scope;
use crate::model::{Limit, Physics, Scenario, TakenDefault};
use crate::output::format::{count, counted, figure, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::{CostAndRisk, Keyed};
use crate::output::table::Table;
use crate::output::verdict::Severity;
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
    /// How an external simulator responds to its seed. `None` if the network has no such simulator.
    seed_use: Option<SeedUse>,
    fmu: Option<FmuTrials>,
    /// The problems that the trials of the external simulator have found.
    warnings: Vec<String>,
}

pub fn run(network: &NetworkRequest, request: &CheckRequest, context: &mut JobContext) -> Result<Finished<Checked>> {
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
    context.destination.open_if_named("check")?;
    let found = Checked { with_gain: gain.is_some(), has_default_tick: !file.states_dt(), seed_use, fmu, warnings };
    Ok(Finished { file, seed: None, found })
}

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: CostAndRisk,
    bound: Option<f64>,
    dt: f64,
    agents: usize,
    states: usize,
    outputs: usize,
    units: usize,
    has_limits: bool,
    inputs: usize,
    lines: usize,
    islands: usize,
    links: usize,
    free_entries: usize,
    faults: &'a [&'a str],
    has_model: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    operating_point: Option<Keyed<Keyed<f64>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trials: Option<TrialSummary<'a>>,
    defaults: Keyed<DefaultSummary>,
}

#[derive(Serialize)]
struct TrialSummary<'a> {
    is_repeatable: Option<bool>,
    step_error: Option<f64>,
    instances_are_independent: Option<bool>,
    warnings: &'a [String],
}

#[derive(Serialize)]
struct DefaultSummary {
    /// One number, or a list of them.
    value: Value,
    takers: usize,
}

impl Checked {
    fn show_defaults(&self, scenario: &Scenario, outcome: &mut Outcome) -> Keyed<DefaultSummary> {
        let tick = TakenDefault {
            key: "dt",
            values: vec![scenario.dt],
            first_taker: "the network".into(),
            takers: 1,
            warning: None,
        };
        let of_microgrids = scenario.microgrids().into_iter().flat_map(|microgrids| &microgrids.defaults);
        let (mut keys, mut table) = (Vec::new(), Table::new(3, ["Key", "Value", "Taken by"]));
        for TakenDefault { key, values, first_taker, takers, warning } in
            self.has_default_tick.then_some(&tick).into_iter().chain(of_microgrids)
        {
            if let Some(warning) = warning {
                outcome.verdict().add(Severity::Doubt, format!("But {warning}."));
            }
            let value = if let [value] = values[..] { value.into() } else { values[..].into() };
            keys.push((key.to_string(), DefaultSummary { value, takers: *takers }));
            let others = if *takers > 1 { format!(" and {} more", count(*takers as u64 - 1)) } else { String::new() };
            let values = Vec::from_iter(values.iter().map(f64::to_string));
            table.push([key.to_string(), values.join(", "), first_taker.replace('`', "") + &others]);
        }
        if !keys.is_empty() {
            let section =
                Section::new("Defaults", "The file leaves these keys out, so they have their default values.");
            outcome.page.sections.push(Section { tables: vec![table], printed: true, ..section });
        }
        Keyed(keys)
    }

    fn show_trials(&self, scenario: &Scenario, outcome: &mut Outcome) -> Option<TrialSummary<'_>> {
        if scenario.require_physics().is_err() {
            let sentence = "It has neither a model of its plant nor a simulator, which the other jobs need.";
            outcome.verdict().add(Severity::Answer, sentence);
        }
        let seed_use = self.seed_use?;
        if self.warnings.is_empty() && Scope::current().simulator_remarks().warning.is_none() {
            outcome.verdict().add(Severity::Answer, "Short trials of its simulator have found no fault.");
        }
        for (index, warning) in self.warnings.iter().enumerate() {
            outcome.verdict().add(Severity::Doubt, format!("{} {warning}.", if index == 0 { "But" } else { "And" }));
        }
        let step_error = self.fmu.as_ref().and_then(|fmu| fmu.step_error);
        if let Some(error) = step_error {
            let note = "of an output's swing at most, between each step and two half steps";
            outcome.card("Solver's error", format!("{} %", rough(100.0 * error)), note.into());
        } else if self.fmu.is_some() {
            outcome.card("Solver's error", "not known".into(), "halving the step cannot show it".into());
        }
        Some(TrialSummary {
            is_repeatable: (seed_use != SeedUse::Unknown).then_some(seed_use != SeedUse::Unrepeatable),
            step_error,
            instances_are_independent: self.fmu.as_ref().map(|fmu| fmu.are_instances_independent),
            warnings: &self.warnings,
        })
    }
}

impl Reported for Checked {
    const COMMAND: &'static str = "check";
    const COVERS_EVENTS: bool = true;
    const COVERS_REQUIREMENTS: bool = true;
    const JUDGES_STABILITY: bool = false;

    fn omissions(&self) -> Omissions {
        Omissions::default()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let (signals, structure) = (&scenario.signals, &scenario.structure);
        let agents = structure.subsystems.len();
        let links = structure.links().count();
        let free: usize = structure.subsystems.iter().flat_map(|subsystem| &subsystem.free).map(Vec::len).sum();
        let states = signals.states - signals.weighed.start;
        let units = scenario.plant.generators().len();
        let has_limits = Omissions::of_bare_plant(scenario).has_limits() || scenario.thins_instruments();
        let faults: Vec<_> = scenario.faults.iter().map(|fault| fault.label.as_str()).collect();
        let fits = if self.with_gain { ", and the gain fits it" } else { "" };
        outcome.verdict().add(Severity::Answer, format!("The network is valid{fits}."));
        let summary = Summary {
            figures: CostAndRisk::default(),
            bound: scenario.of_risk(&scenario.limits()).and_then(|limit| limit.bound(f64::NAN)),
            dt: scenario.dt,
            agents,
            states,
            outputs: signals.outputs,
            units,
            has_limits,
            inputs: signals.inputs,
            lines: scenario.line_ends().1.len(),
            operating_point: first_state(scenario).map(|state| {
                show_operating_point(
                    scenario,
                    &state,
                    "Droop alone brings the network to rest here, and each run starts from this point.",
                    outcome,
                )
            }),
            islands: scenario.islands(),
            links,
            free_entries: free,
            faults: &faults,
            has_model: scenario.linear_model().is_some(),
            trials: self.show_trials(scenario, outcome),
            defaults: self.show_defaults(scenario, outcome),
        };
        outcome.summarise(summary);
        let many = |count: usize, noun| counted(count as u64, noun);
        let sizes =
            format!("{}, {}, a tick of {} s", many(states, "state"), many(signals.inputs, "input"), scenario.dt);
        outcome.card("Agents", agents.to_string(), sizes);
        if scenario.islands() > 0 {
            outcome.card("Tie-lines", scenario.lines.len().to_string(), many(scenario.islands(), "island"));
        }
        if let Some(first) = scenario.events.first() {
            outcome.card(
                "Events",
                scenario.events.len().to_string(),
                format!("for `assess`; the first is \"{}\"", first.name),
            );
        }
        if units > 0 && !scenario.has_voltages() {
            let limits = if has_limits { "with limits" } else { "all linear" };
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
    }
}

/// The state from which each run of a nonlinear plant starts.
fn first_state(scenario: &Scenario) -> Option<Vec<f64>> {
    let Ok(Physics::Nonlinear(_, transition)) = scenario.physics(&scenario.faults) else { return None };
    transition.first_state().map(Vec::from)
}
