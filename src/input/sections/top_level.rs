//! A network file's own keys, and the order in which its sections are read.

use std::path::Path;

use super::draft::Draft;
use super::{
    constraints, controller, fault, general, initial_state, links, load_table, microgrids, noise, policy, tolerate,
};
use crate::error::{Error, Result};
use crate::input::keys::network as keys;
use crate::input::keys::plant::TOP_OF_PLANT;
use crate::input::names::{NameReader, look_alike};
use crate::input::node::{Allowed, Node};
use crate::model::{
    Area, Effect, Fault, LinearModel, LoadStep, MOST_SUBSTEPS, Microgrids, Noise, Policy, Scenario, Structure,
    nearest_tick, seconds_at,
};
use crate::numeric::{Sparse, series_length, sort_by};

/// Refuses a number of states that is too large for the job, before the long part of the loading.
pub type Admit = Option<fn(usize) -> Result<()>>;

/// Paths are taken from `folder`.
pub fn read(root: &Node, usual_name: &str, folder: &Path, admit: Admit) -> Result<Scenario> {
    let general = root.get("plant");
    if let (Some(_), Some(unknown)) = (general, root.get("microgrid").or(root.get("line"))) {
        return Err(unknown
            .error(format!("a file with a [plant] cannot have a `{}`", unknown.key))
            .help("keep one of the two"));
    }
    let own: &[&str] =
        if general.is_some() { &TOP_OF_PLANT } else { &[&keys::TOP_OF_MICROGRIDS[..], &["plant"]].concat() };
    root.only(&[&keys::TOP[..], own].concat())?;

    refuse_strays(root)?;

    let name = root.get("name").map_or(Ok(usual_name), Node::text)?.to_string();
    let dt = root.number_or("dt", Allowed::Positive, 0.1)?;

    let obeys_limits = root.get("limits").map_or(Ok(true), Node::flag)?;
    let period = root.optional("control_period").map_or(Ok(0.0), |node| node.number(Allowed::NotNegative))?;
    let control_period = if obeys_limits { nearest_tick(period, dt).max(1) } else { 1 };
    let kept = seconds_at(control_period, dt);
    if obeys_limits && period > 0.0 && (kept - period).abs() > 1e-9 * period {
        tracing::warn!("`control_period` is taken as {kept} s, a whole number of ticks");
    }

    let Draft { signals, cost, start, mut model, mut outside, mut structure, microgrids, mut wired, mask } =
        match general {
            Some(table) => general::read(root, table, dt, obeys_limits, folder)?,
            None => microgrids::read(root, dt, obeys_limits, folder)?,
        };
    let names: Vec<&str> = structure.names.all().iter().map(String::as_str).collect();
    if let Some((likeness, _)) = look_alike(&names) {
        tracing::warn!("{likeness}, and are two agents");
    }
    admit.map(|admit| admit(signals.states)).transpose()?;
    let count =
        model.as_ref().map(LinearModel::disturbances).or(outside.as_ref().map(|plant| plant.noise.len())).unwrap_or(0);
    let channels = Channels {
        key: if general.is_some() { "channel" } else { "microgrid" },
        names: &signals.labels[signals.states + signals.inputs..][..count],
    };
    refuse_without_model(root, model.is_some(), count)?;
    let noise = model.as_mut().map(|plant| &mut plant.noise).or(outside.as_mut().map(|plant| &mut plant.noise));
    noise.map(|noise| read_noise(noise, root, &channels, &structure, folder)).transpose()?;
    let areas = microgrids.as_ref().map_or(&[][..], |microgrids| &microgrids.areas);
    let model = model.map(|plant| with_memories(plant, root, areas, dt)).transpose()?;
    let constraints = constraints::read(root, model.as_ref(), &cost, &signals, &structure, folder)?;
    let matrices = model.iter().flat_map(|plant| [&plant.a, &plant.b, &plant.g]);
    if !matrices.chain(constraints.iter().map(|constraint| &constraint.quantity.factors)).all(Sparse::is_finite) {
        let place = &root.get("dt").unwrap_or(root).place;
        return Err(place.error("the model overflows within one tick").help("check `dt` and the parameters' units"));
    }

    let (mut policy, mut instrument_policies) = (Policy::PLAIN, [Policy::PLAIN; 2]);
    if let Some(communication) = root.get("communication") {
        communication.only(&[&keys::LINKS[..], &keys::POLICY].concat())?;
        let is_one_way = communication.get("one_way").map_or(Ok(false), Node::flag)?;
        if let Some(node) = communication.get("links") {
            wired = links::read(node, is_one_way, &structure.names, wired)?;
        }
        policy = policy::read(communication, dt)?;
        instrument_policies = policy::read_instruments(communication, dt)?;
    }
    structure.connect(wired, &|input, state| mask.as_ref().is_none_or(|mask| mask[(input, state)] != 0.0));

    let load_step = |table: &Node| {
        Ok(LoadStep {
            channel: channels.read(
                table.only(&[&[channels.key][..], &keys::LOAD_STEP].concat())?.require(channels.key)?,
                &structure,
            )?,
            at: nearest_tick(table.require("at")?.number(Allowed::NotNegative)?, dt),
            size: table.require("size")?.number(Allowed::Any)? + table.number_or("losses", Allowed::Any, 0.0)?,
        })
    };
    let mut load_steps = root.tables("load_step")?.iter().map(load_step).collect::<Result<Vec<_>>>()?;
    sort_by(&mut load_steps, |a, b| a.at.cmp(&b.at));
    let initial = root.optional("initial_state").zip(model.as_ref());
    let initial_state = initial.map(|(node, plant)| initial_state::read(node, &signals, plant)).transpose()?;
    let load_table = load_table::read(root, &structure.names, dt)?;
    let lines = microgrids.iter().flat_map(|microgrids| &microgrids.lines).map(|line| line.ends).collect();
    let (microgrids, faults) = (microgrids.map(Into::into), Vec::new());
    let mut scenario = Scenario {
        name,
        caveat: root.get("caveat").map(Node::text).transpose()?.filter(|text| !text.is_empty()).map(String::from),
        dt,
        signals,
        cost,
        start,
        model,
        outside,
        microgrids,
        control_period,
        controller: controller::read(root)?,
        structure,
        lines,
        load_steps,
        load_table,
        initial_state,
        policy,
        instrument_policies,
        constraints,
        faults,
        tolerated: Vec::new(),
    };
    scenario.faults = fault::read_all(root, &scenario, folder)?;
    scenario.tolerated = tolerate::read(root, &scenario, folder)?;
    refuse_if_too_stiff(&scenario)?;
    warn_of_idle_faults(root, &scenario);
    if scenario.controller.anti_windup.is_some()
        && scenario.as_run(&scenario.start_gain()).laws.iter().all(|law| law.tracking.is_none())
    {
        tracing::warn!(
            "`anti_windup` has no effect, since nothing limits an AGC signal or all the units that follow one"
        );
    }
    Ok(scenario)
}

/// TOML gives a key to the last heading above it, wherever its author meant it to go.
fn refuse_strays(table: &Node) -> Result<()> {
    const SECTIONS: [&str; 8] = ["microgrid", "unit", "line", "load_step", "communication", "risk", "plant", "agent"];
    const STRAYS: [&str; 9] = [
        "load_step",
        "line",
        "trip",
        "tolerate",
        "dt",
        "control_period",
        "load_profile",
        "initial_state",
        "power_unit",
    ];
    for section in SECTIONS.iter().filter_map(|key| table.get(key)) {
        for inner in section.list("").unwrap_or(std::slice::from_ref(section)) {
            if let Some(stray) = STRAYS.iter().find_map(|key| inner.get(key)) {
                let message = format!(
                    "`{}` is a key of the whole network, but here it belongs to a `{}`",
                    stray.key, section.key
                );
                return Err(stray
                    .error(message)
                    .help("TOML gives a key to the last heading above it, so move it above the first heading"));
            }
            refuse_strays(inner)?;
        }
    }
    Ok(())
}

fn refuse_without_model(root: &Node, has_model: bool, disturbances: usize) -> Result<()> {
    if let Some(node) = root.optional("initial_state").filter(|_| !has_model) {
        return Err(node
            .error("`initial_state` needs a model of the plant")
            .help("a simulator sets its own, when it is reset"));
    }
    let is_listed = |key: &&str| root.tables(key).is_ok_and(|tables| !tables.is_empty());
    match ["noise", "load_step"].into_iter().find(is_listed).filter(|_| disturbances == 0) {
        Some(key) => Err(root
            .require(key)?
            .error(format!("`{key}` has no disturbance to act on"))
            .help("give the [plant] `disturbances`")),
        None => Ok(()),
    }
}

/// Applies the file's `[[noise]]`.
fn read_noise(all: &mut [Noise], root: &Node, channels: &Channels, structure: &Structure, folder: &Path) -> Result<()> {
    for table in root.tables("noise")? {
        let chosen = table.get(channels.key).map(|node| channels.read(node, structure)).transpose()?;
        let mut last: Option<(f64, Noise)> = None;
        for noise in &mut all[chosen.map_or(0..channels.names.len(), |channel| channel..channel + 1)] {
            // Read again only if the default differs, since recorded samples may be a large file.
            let read = match last.take().filter(|(std, _)| *std == noise.std) {
                Some(same) => same,
                None => (noise.std, noise::read(table, channels.key, noise.std, folder)?),
            };
            *noise = last.insert(read).1.clone();
        }
    }
    Ok(())
}

/// The same plant with the memories of the `areas`' loads.
fn with_memories(mut plant: LinearModel, root: &Node, areas: &[Area], dt: f64) -> Result<LinearModel> {
    for (noise, area) in plant.noise.iter_mut().zip(areas) {
        if area.profile.load_time > 0.0 {
            *noise = noise.remembering((-dt / area.profile.load_time).exp());
        }
    }
    if plant.noise.iter().any(|noise| noise.std.powi(4).is_infinite()) {
        return Err(root.error("the noise is too large for the risk to be computed").help("use larger units for it"));
    }
    stored_if_cheaper(plant, root.get("risk").is_some_and(|risk| risk.get("tolerance").is_some()))
}

/// Under limits and trips the equations are integrated in substeps, which the fastest lag sets.
fn refuse_if_too_stiff(scenario: &Scenario) -> Result<()> {
    let has_trips = scenario.faults.iter().any(|fault| fault.effect == Effect::Trip);
    let is_too_stiff =
        |microgrids: &Microgrids| (has_trips || microgrids.has_unit_limits()) && microgrids.substeps().is_none();
    if scenario.microgrids.as_deref().is_some_and(is_too_stiff) {
        let message = format!("with limits or trips, a tick of this network would need over {MOST_SUBSTEPS} substeps");
        let units =
            scenario.microgrids.iter().flat_map(|microgrids| &microgrids.areas).flat_map(|area| area.profile.units());
        let fastest = units.max_by(|a, b| a.transfer.pace().total_cmp(&b.transfer.pace()));
        let culprit = fastest.map_or(String::new(), |unit| format!(", such as those of `{}`", unit.name));
        return Err(Error::input(message).help(format!("shorten `dt`, or lengthen the shortest lags{culprit}")));
    }
    Ok(())
}

fn warn_of_idle_faults(root: &Node, scenario: &Scenario) {
    let hold_for = root.get("communication").and_then(|table| table.get("hold_for"));
    let on_states = || {
        scenario
            .faults
            .iter()
            .chain(scenario.tolerated.iter().filter_map(|series| series.last()))
            .filter(|fault| fault.is_between_agents())
    };
    if scenario.structure.links().next().is_none() {
        on_states().for_each(|fault| tracing::warn!("the {} has no link between agents to act on", fault.label));
    } else if hold_for.and_then(Node::as_number).is_none_or(|seconds| seconds == 0.0)
        && on_states().any(Fault::leaves_short_gaps)
    {
        tracing::warn!(
            "`hold_for` is 0, so an agent does without a neighbour's values when they are lost or late; to hold the \
             last ones, as most controllers do, add --set communication.hold_for=SECONDS"
        );
    }
}

/// A stored step is faster while it has few entries. Some moments of the noise need it in any case.
fn stored_if_cheaper(plant: LinearModel, has_tolerance: bool) -> Result<LinearModel> {
    /// For each state: about the work of the series that stands in for them.
    const WORTHWHILE_ENTRIES: usize = 160;
    const LONGEST_SERIES: usize = 1000;
    let Some(dt) = plant.held_for else { return Ok(plant) };
    if let Some(stored) = plant.stored_within(WORTHWHILE_ENTRIES * plant.states()) {
        return Ok(stored);
    }
    let substeps = series_length(&plant.a, dt).0;
    if has_tolerance || plant.noise.iter().any(|noise| noise.third != 0.0) || substeps > LONGEST_SERIES {
        plant.stored()
    } else {
        Ok(plant)
    }
}

/// How a file names a disturbance: by its microgrid; or by its own name, or its number from 1.
struct Channels<'a> {
    key: &'static str,
    names: &'a [String],
}

impl Channels<'_> {
    fn read(&self, node: &Node, structure: &Structure) -> Result<usize> {
        if self.key == "microgrid" { structure.names.read(node) } else { node.position_among(self.names, &|_| false) }
    }
}
