//! `[[fault]]`: where and when it strikes.

use std::ops::Range;
use std::path::Path;

use super::effect::{EFFECT_KINDS, FaultContext};
use super::target::{read_groups, read_lines, read_path, read_signals, read_unit};
use crate::error::Result;
use crate::input::fault_rule::OPEN;
use crate::input::keys::faults;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{Effect, Fault, Phase, Scenario, Target, Tick, nearest_tick, seconds_at};

const TEST: &[Phase] = &[Phase::Test];
const LEARNING: &[Phase] = &[Phase::Learning];
const BOTH: &[Phase] = &[Phase::Learning, Phase::Test];

/// Reads each `[[fault]]`, and then each `[[trip]]`. Paths are taken from `folder`.
pub fn read_all(root: &Node, scenario: &Scenario, folder: &Path) -> Result<Vec<Fault>> {
    let mut faults = Vec::new();
    for table in root.tables("fault")? {
        faults.push(read(table, faults.len(), scenario, folder)?);
    }
    for table in root.tables("trip")? {
        faults.push(read_trip(table.only(&["between", "unit", "from", "until"])?, faults.len(), scenario)?);
    }
    Ok(faults)
}

pub fn read(table: &Node, number: usize, scenario: &Scenario, folder: &Path) -> Result<Fault> {
    read_with_place(table, number, scenario, folder).map(|(fault, _)| fault)
}

/// Also returns the end of the fault's label, which says where and when it strikes.
pub fn read_with_place(table: &Node, number: usize, scenario: &Scenario, folder: &Path) -> Result<(Fault, String)> {
    let kind = table.require("kind")?;
    let (keys, read_effect) = kind.choice(&EFFECT_KINDS)?;
    let is_on_a_path = !matches!(kind.text()?, "crash" | "partition" | "trip");
    let placing: &[&str] = if is_on_a_path { &faults::PATH } else { &[] };
    table.only(&[&faults::ANY[..], placing, keys].concat())?;
    let (effect, mut what) = read_effect(table, &FaultContext { dt: scenario.dt, folder })?;
    let (target, place) = match kind.text()? {
        "trip" => return read_trip(table, number, scenario).map(|trip| (trip, String::new())),
        "crash" => {
            let agent = scenario.structure.names.read(table.require("agent")?)?;
            (Target::Agent(agent), format!("of {}", scenario.structure.name(agent)))
        }
        "partition" => read_groups(table.require("groups")?, scenario)?,
        _ => read_path(table, scenario)?,
    };
    let reaches_coordinator = match &target {
        Target::Every { coordination, .. } => *coordination,
        Target::Links(links) => links.iter().any(|link| link.contains(&None)),
        _ => false,
    };
    if reaches_coordinator && matches!(effect, Effect::Tamper(_)) {
        let help = "put it on the state links, the sensors or the actuators";
        return Err(kind.error("the coordinator's messages carry no signal to falsify").help(help));
    }
    let signals = if keys.contains(&"signal") { read_signals(table, &target, scenario)? } else { Vec::new() };
    what.extend(table.get("signal").and_then(Node::as_text).map(|signal| format!(" in {signal}")));
    let (window, mut time) = read_window(table, scenario.dt)?;
    let holds_command = table.get("hold").map_or(Ok(false), Node::flag)?;
    time.extend(holds_command.then_some(", with its command held"));
    let strikes_together = table.get("together").map_or(Ok(false), Node::flag)?;
    if strikes_together && matches!(target, Target::Instruments(..)) {
        return Err(table.error("only links can fail `together`").help("leave that out"));
    }
    time.extend(strikes_together.then_some(", all together"));
    let mut fault = Fault {
        number,
        signals,
        window,
        holds_command,
        strikes_together,
        ..Fault::lasting(effect, target, format!("{what} {place}{time}"))
    };
    // The coordinator is silent in a test.
    let usual = if fault.touches_states() { TEST } else { LEARNING };
    let choices = [("test", TEST), ("learning", LEARNING), ("both", BOTH), (OPEN, usual)];
    fault.during = table.get("during").map_or(Ok(usual), |node| node.choice(&choices))?;
    Ok((fault, format!("{place}{time}")))
}

fn read_trip(table: &Node, number: usize, scenario: &Scenario) -> Result<Fault> {
    if let Some(during) = table.get("during").filter(|during| !matches!(during.as_text(), Some("test" | OPEN))) {
        return Err(during
            .error("a line or a unit trips only in tests")
            .help("to learn without it, take it out of the file"));
    }
    let (target, place) = match (table.get("between"), table.get("unit")) {
        (Some(between), None) => read_lines(between, scenario)?,
        (None, Some(unit)) => read_unit(unit, scenario)?,
        _ => {
            return Err(table
                .error("a trip needs one thing to strike")
                .help("give either `between` for a line, or `unit`"));
        }
    };
    let (window, time) = read_window(table, scenario.dt)?;
    Ok(Fault { number, window, ..Fault::lasting(Effect::Trip, target, format!("trip {place}{time}")) })
}

pub fn read_window(table: &Node, dt: f64) -> Result<(Range<Tick>, String)> {
    let from = nearest_tick(table.number_or("from", Allowed::NotNegative, 0.0)?, dt);
    let mut words = if from > 0 { format!(" from {} s", seconds_at(from, dt)) } else { String::new() };
    let Some(node) = table.get("until") else {
        return Ok((from..Tick::MAX, words));
    };
    let until = nearest_tick(node.number(Allowed::NotNegative)?, dt);
    if until <= from {
        let help = format!("make `until` at least one tick ({dt} s) later than `from`");
        return Err(node.error("this ends before it has begun").help(help));
    }
    words += &format!(" until {} s", seconds_at(until, dt));
    Ok((from..until, words))
}
