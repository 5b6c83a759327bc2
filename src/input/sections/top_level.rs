//! A network file's own keys, and the order in which its sections are read.

use std::path::Path;

use super::draft::{Admit, Draft, ReadContext};
use super::{
    ac, communication, constraints, event, fault, gain, general, initial_state, load_steps, load_table, microgrids,
    require, tolerate,
};
use crate::error::Result;
use crate::input::keys::ac::TOP_OF_AC;
use crate::input::keys::network as keys;
use crate::input::keys::plant::TOP_OF_PLANT;
use crate::input::names::look_alike;
use crate::input::node::{Allowed, Node};
use crate::model::{
    Averaging, ControllerSettings, Fault, Policy, Requirements, Scenario, Tick, nearest_tick, seconds_at,
};
use crate::numeric::{Sparse, sort_by};

/// The most values that a controller of the user's own can send with each measurement.
const MOST_SENT: usize = 100;

struct PlantKind {
    /// A file is of the first kind whose key it has.
    key: &'static str,
    /// The further keys that the top of such a file may have.
    top_keys: &'static [&'static str],
    draft: fn(&ReadContext) -> Result<Draft>,
}

const MICROGRIDS: PlantKind =
    PlantKind { key: "microgrid", top_keys: &keys::TOP_OF_MICROGRIDS, draft: microgrids::draft };
const PLANT_KINDS: [PlantKind; 3] = [
    PlantKind { key: "plant", top_keys: &TOP_OF_PLANT, draft: general::draft },
    PlantKind { key: "inverter", top_keys: &TOP_OF_AC, draft: ac::draft },
    MICROGRIDS,
];

/// Paths are taken from `folder`.
pub fn read(root: &Node, usual_name: &str, folder: &Path, admit: Admit) -> Result<Scenario> {
    if let (Some(_), Some(unknown)) = (root.get("plant"), root.get("microgrid").or(root.get("line"))) {
        return Err(unknown
            .error(format!("a file with a [plant] cannot have a `{}`", unknown.key))
            .help("keep one of the two"));
    }
    let kind = PLANT_KINDS.iter().find(|kind| root.get(kind.key).is_some()).unwrap_or(&MICROGRIDS);
    // A misspelt `plant` or `inverter` leaves a file of microgrids, whose error should suggest that key.
    let suggested: &[&str] = if kind.key == MICROGRIDS.key { &["plant", "inverter"] } else { &[] };
    root.only(&[&keys::TOP[..], kind.top_keys, suggested].concat())?;
    refuse_strays(root)?;

    let name = root.get("name").map_or(Ok(usual_name), Node::text)?.to_string();
    let dt = root.number_or("dt", Allowed::Positive, 0.1)?;
    let obeys_limits = root.get("limits").map_or(Ok(true), Node::flag)?;
    let context = ReadContext { root, dt, obeys_limits, folder, admit };
    complete((kind.draft)(&context)?, name, &context)
}

/// Makes a scenario of any plant, with the sections that all kinds of plant have.
pub fn complete(draft: Draft, name: String, context: &ReadContext) -> Result<Scenario> {
    let ReadContext { root, dt, folder, .. } = *context;
    let control_period = read_control_period(context)?;
    let names: Vec<&str> = draft.structure.names.all().iter().map(String::as_str).collect();
    if let Some((likeness, _)) = look_alike(&names) {
        tracing::warn!("{likeness}, and are two agents");
    }
    let constraints = constraints::read(context, &draft)?;
    let Draft { plant, signals, cost, start, mut structure, channels, mut neighbours, mask, load_steps: own_steps } =
        draft;
    let matrices = plant.linearisation().into_iter().flat_map(|model| [&model.a, &model.b, &model.g]);
    if !matrices.chain(constraints.iter().map(|constraint| &constraint.quantity.factors)).all(Sparse::is_finite) {
        let place = &root.get("dt").unwrap_or(root).place;
        return Err(place.error("the model overflows within one tick").help("check `dt` and the parameters' units"));
    }

    let (mut policy, mut instrument_policies, mut averaging) =
        (Policy::PLAIN, [Policy::PLAIN; 2], Averaging::default());
    if let Some(table) = root.get("communication") {
        table.only(&[&keys::LINKS[..], &keys::POLICY].concat())?;
        let is_one_way = table.get("one_way").map_or(Ok(false), Node::flag)?;
        if let Some(node) = table.get("links") {
            neighbours = communication::read_links(node, is_one_way, &structure.names, neighbours)?;
            let weights = communication::read_weights(node, is_one_way, &structure.names)?;
            averaging.weights = (!weights.is_empty()).then(|| communication::with_usual_weights(weights, &neighbours));
        }
        averaging.delays_own = table.get("delay_own").map_or(Ok(false), Node::flag)?;
        policy = communication::read_policy(table, dt)?;
        instrument_policies = communication::read_instruments(table, dt)?;
    }
    structure.connect(neighbours, &|input, state| mask.as_ref().is_none_or(|mask| mask[(input, state)] != 0.0));

    let mut load_steps = [own_steps, load_steps::read(root, &channels, &structure, dt)?].concat();
    sort_by(&mut load_steps, |a, b| a.at.cmp(&b.at));
    let initial_state = root.optional("initial_state").map(|node| initial_state::read(node, &signals, &*plant));
    let mut scenario = Scenario {
        initial_state: initial_state.transpose()?,
        load_table: load_table::read(root, &structure.names, dt)?,
        caveat: root.get("caveat").map(Node::text).transpose()?.filter(|text| !text.is_empty()).map(String::from),
        lines: plant.lines().iter().map(|line| line.ends).collect(),
        controller: ControllerSettings::DEFAULT,
        averaging,
        faults: Vec::new(),
        tolerated: Vec::new(),
        events: [].into(),
        requirements: Requirements::default(),
        counts_whole_exchange: root
            .get("communication")
            .and_then(|table| table.get("whole_exchange"))
            .map_or(Ok(false), Node::flag)?,
        name,
        dt,
        signals,
        cost,
        start,
        plant,
        control_period,
        structure,
        load_steps,
        policy,
        instrument_policies,
        constraints,
    };
    if let Some(table) = root.optional("controller") {
        scenario.controller = read_controller(table, &scenario)?;
    }
    scenario.faults = fault::read_all(root, &scenario, folder)?;
    scenario.tolerated = tolerate::read(root, &scenario, folder)?;
    scenario.plant.check_faults(&scenario.faults)?;
    scenario.requirements = require::read(root, &scenario, context.obeys_limits)?;
    scenario.events = event::read_all(context, &scenario, &channels)?.into();
    gain::check_all(root, &scenario)?;
    warn_of_idle_faults(root, &scenario);
    if scenario.controller.anti_windup.is_some()
        && scenario.control_areas().iter().all(|area| scenario.command_limits(area).is_none())
    {
        tracing::warn!(
            "`anti_windup` has no effect, since nothing limits an AGC signal or all the units that follow one"
        );
    }
    Ok(scenario)
}

fn read_control_period(&ReadContext { root, dt, obeys_limits, .. }: &ReadContext) -> Result<Tick> {
    let period = root.optional("control_period").map_or(Ok(0.0), |node| node.number(Allowed::NotNegative))?;
    let ticks = if obeys_limits { nearest_tick(period, dt).max(1) } else { 1 };
    let kept = seconds_at(ticks, dt);
    if obeys_limits && period > 0.0 && (kept - period).abs() > 1e-9 * period {
        tracing::warn!("`control_period` is taken as {kept} s, a whole number of ticks");
    }
    Ok(ticks)
}

fn read_controller(table: &Node, scenario: &Scenario) -> Result<ControllerSettings> {
    // Only a plant with a meter for ∫ACE has a choice of integrator, and only one with an ACE has PID control.
    table.only(match scenario.control_areas().first() {
        Some(area) if area.integral.is_some() => &keys::CONTROLLER,
        Some(_) => &["derivative_filter", "anti_windup", "sends"],
        None => &["sends"],
    })?;
    let usual_filter = ControllerSettings::DEFAULT.derivative_filter;
    let integrators = [("meter", false), ("sampled", true)];
    Ok(ControllerSettings {
        derivative_filter: table.number_or("derivative_filter", Allowed::NotNegative, usual_filter)?.abs(),
        is_sampled: table.get("integrator").map_or(Ok(false), |node| node.choice(&integrators))?,
        anti_windup: table.optional("anti_windup").map(|node| node.number(Allowed::Positive)).transpose()?,
        sends: table.get("sends").map_or(Ok(0), |node| node.whole(0, MOST_SENT))?,
    })
}

/// TOML gives a key to the last heading above it, wherever its author meant it to go.
fn refuse_strays(table: &Node) -> Result<()> {
    const SECTIONS: [&str; 11] = [
        "inverter",
        "load",
        "require",
        "microgrid",
        "unit",
        "line",
        "load_step",
        "communication",
        "risk",
        "plant",
        "agent",
    ];
    const STRAYS: [&str; 10] = [
        "event",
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
