//! `[[event]]`, and the shorthands that stand for many events.

use std::collections::HashSet;

use super::draft::Channels;
use super::draft::ReadContext;
use super::{fault, load_steps, require};
use crate::error::Result;
use crate::input::keys::network::EVENT;
use crate::input::node::{Allowed, Node};
use crate::model::{Contingency, Event, Fault, LoadStep, Scenario, Tick, nearest_tick};
use crate::numeric::sort_by;

/// Each event is kept in memory by every job that reads the network.
const MOST_EVENTS: usize = 100_000;

/// What a shorthand stands for happens after so many seconds, unless it has an `at`.
const USUAL_ONSET: f64 = 1.0;

#[derive(Clone, Copy, PartialEq)]
enum Shorthand {
    Step,
    Unit,
    Line,
}

const SHORTHANDS: [(&str, Shorthand); 3] =
    [("any-step", Shorthand::Step), ("any-unit", Shorthand::Unit), ("any-line", Shorthand::Line)];

pub fn is_shorthand(word: &str) -> bool {
    SHORTHANDS.iter().any(|(name, _)| *name == word)
}

pub fn read_all(context: &ReadContext, scenario: &Scenario, channels: &Channels) -> Result<Vec<Event>> {
    let (mut events, mut names) = (Vec::new(), HashSet::new());
    for table in context.root.tables("event")? {
        for event in read(table, context, scenario, channels)? {
            if !names.insert(event.name.clone()) {
                return Err(table
                    .error(format!("two events are called `{}`", event.name))
                    .help("give each its own `name`"));
            }
            if event.faults.iter().any(Fault::is_trip) {
                scenario
                    .plant
                    .check_faults(&[&scenario.faults[..], &event.faults].concat())
                    .map_err(|error| error.at(&table.place))?;
            }
            events.push(event);
        }
        if events.len() > MOST_EVENTS {
            return Err(table
                .error(format!("this makes more than {MOST_EVENTS} events"))
                .help("name those that matter"));
        }
    }
    Ok(events)
}

fn read(table: &Node, context: &ReadContext, scenario: &Scenario, channels: &Channels) -> Result<Vec<Event>> {
    table.only(&EVENT)?;
    let kind = table.get("kind").or(table.get("name").filter(|name| name.as_text().is_some_and(is_shorthand)));
    let shorthand = kind.map(|kind| kind.choice(&SHORTHANDS)).transpose()?;
    let name = table.get("name").or(kind).map_or_else(|| table.require("name"), Ok)?;
    if name.text()?.trim().is_empty() || name.text()?.contains(char::is_control) {
        return Err(name.expected("printable text"));
    }
    let unused = table.get("size").filter(|_| shorthand != Some(Shorthand::Step));
    if let Some(key) = unused.or(table.get("at").filter(|_| shorthand.is_none())) {
        let help =
            "put it in one of the event's own tables, as in load_step = [{ microgrid = \"a\", at = 1, size = 2 }]";
        return Err(key.error(format!("`{}` has no effect in this event", key.key)).help(help));
    }
    if let Some(during) = table.tables("fault")?.iter().find_map(|fault| fault.get("during")) {
        return Err(during
            .error("an event's fault has no `during`")
            .help("leave it out; it strikes in the event's tests"));
    }
    let seconds = table.optional("seconds").map(|node| Ok((node, node.number(Allowed::Positive)?))).transpose()?;
    let event = Event {
        name: name.text()?.into(),
        group: name.text()?.into(),
        load_steps: Some(load_steps::read(table, channels, &scenario.structure, scenario.dt)?),
        faults: fault::read_all(table, scenario, context.folder)?,
        ticks: seconds
            .map(|(node, seconds)| scenario.ticks("`seconds`", seconds).map_err(|error| error.at(&node.place)))
            .transpose()?,
        has_noise: table.optional("load").map(|node| node.choice(&[("all", true), ("steps", false)])).transpose()?,
        requirements: require::read(table, scenario, context.obeys_limits)?,
    };
    let Some(shorthand) = shorthand else { return Ok(vec![event]) };
    let at = nearest_tick(table.number_or("at", Allowed::NotNegative, USUAL_ONSET)?, scenario.dt);
    let (mut events, needed) = match shorthand {
        Shorthand::Step => {
            (each_step(&event, &sizes(table, scenario)?, at, scenario, channels), "a load, and a `size`")
        }
        Shorthand::Unit => {
            (each_trip(&event, Contingency::each_unit(scenario), at, scenario), "a unit with an `output`")
        }
        Shorthand::Line => (each_trip(&event, Contingency::each_line(scenario), at, scenario), "a tie-line"),
    };
    if events.is_empty() {
        return Err(name
            .error(format!("`{}` stands for no event, since it needs {needed}", event.name))
            .help("add that, or leave it out"));
    }
    if !is_shorthand(&event.group) {
        events.iter_mut().for_each(|own| own.name = format!("{}: {}", own.group, own.name));
    }
    Ok(events)
}

/// The sizes of the steps in each of the plant's disturbances.
fn sizes(table: &Node, scenario: &Scenario) -> Result<Vec<Vec<f64>>> {
    let largest = scenario.load_steps.iter().map(|step| step.size).max_by(|a, b| a.abs().total_cmp(&b.abs()));
    let given = match table.get("size") {
        Some(node) => node
            .list("")
            .unwrap_or(std::slice::from_ref(node))
            .iter()
            .map(|size| size.number(Allowed::Any))
            .collect::<Result<_>>()?,
        None if let Some(largest) = largest => vec![largest],
        None => return Ok(usual_step_sizes(scenario)),
    };
    Ok(vec![given; scenario.noise().len()])
}

/// A step up and a step down in each random load.
fn usual_step_sizes(scenario: &Scenario) -> Vec<Vec<f64>> {
    let sizes = scenario.noise().iter().map(|noise| noise.usual_step());
    sizes.map(|size| vec![size, -size]).collect()
}

fn each_step(event: &Event, sizes: &[Vec<f64>], at: Tick, scenario: &Scenario, channels: &Channels) -> Vec<Event> {
    let unit = scenario.plant.power_unit().map_or(String::new(), |unit| format!(" {}", unit.symbol()));
    let with_step = |channel: usize, size: f64| {
        let mut steps = event.load_steps.clone().unwrap_or_default();
        steps.push(LoadStep { channel, at, size });
        sort_by(&mut steps, |a, b| a.at.cmp(&b.at));
        let shown: f64 = format!("{size:.3e}").parse().unwrap_or(size);
        let name = format!("step of {shown}{unit} at {}", channels.name(channel, &scenario.structure));
        Event { name, load_steps: Some(steps), ..event.clone() }
    };
    let steps = sizes.iter().enumerate().flat_map(|(channel, sizes)| sizes.iter().map(move |&size| (channel, size)));
    steps.filter(|step| step.1 != 0.0).map(|(channel, size)| with_step(channel, size)).collect()
}

fn each_trip(event: &Event, lost: Vec<Contingency>, at: Tick, scenario: &Scenario) -> Vec<Event> {
    let with_trip = |trip: Fault| {
        let (name, label) = (trip.label.clone(), format!("{} from {} s", trip.label, scenario.seconds(at)));
        let trip = Fault { window: at..Tick::MAX, label, ..trip };
        Event { name, faults: [&event.faults[..], &[trip]].concat(), ..event.clone() }
    };
    lost.into_iter().filter_map(|part| part.fault(scenario)).map(with_trip).collect()
}
