//! `[[fault]]`: where and when it strikes.

use std::ops::Range;
use std::path::Path;

use super::effect::{EFFECT_KINDS, FaultContext};
use crate::error::Result;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::model::{COORDINATOR, Fault, Phase, Scenario, Target, Tick, nearest_tick};

const TEST: &[Phase] = &[Phase::Test];
const LEARNING: &[Phase] = &[Phase::Learning];
const BOTH: &[Phase] = &[Phase::Learning, Phase::Test];

/// Paths are taken from `folder`.
pub fn read(table: &Node, scenario: &Scenario, folder: &Path) -> Result<Fault> {
    let kind = table.require("kind")?;
    let (keys, read_effect) = kind.choice(&EFFECT_KINDS)?;
    let is_on_links = !matches!(kind.text()?, "crash" | "partition");
    let placing: &[&str] = if is_on_links { &["between", "one_way", "on"] } else { &[] };
    table.only(&[&["kind", "from", "until", "during"], placing, keys].concat())?;
    let (effect, what) = read_effect(table, &FaultContext { dt: scenario.dt, folder })?;
    let (target, place) = match kind.text()? {
        "crash" => {
            let agent = scenario.structure.names.read(table.require("agent")?)?;
            (Target::Agent(agent), format!("of {}", scenario.structure.name(agent)))
        }
        "partition" => read_groups(table.require("groups")?, scenario)?,
        _ => read_links(table, scenario)?,
    };
    let (window, time) = read_window(table, scenario)?;
    let mut fault = Fault { effect, target, window, during: TEST, label: format!("{what} {place}{time}") };
    fault.during = match table.get("during") {
        Some(node) => node.choice(&[("test", TEST), ("learning", LEARNING), ("both", BOTH)])?,
        None if fault.touches_states() => TEST,
        // The coordinator is silent in a test.
        None => LEARNING,
    };
    Ok(fault)
}

fn read_links(table: &Node, scenario: &Scenario) -> Result<(Target, String)> {
    let structure = &scenario.structure;
    let one_way = table.get("one_way").map_or(Ok(false), Node::flag)?;
    let Some(between) = table.get("between") else {
        if one_way {
            return Err(table.error("`one_way` needs a direction").help("add `between`, with the sender first"));
        }
        let choices = [
            ("state", (true, false, "on every link")),
            ("coordination", (false, true, "on the coordinator's links")),
            ("all", (true, true, "on every link and the coordinator's")),
        ];
        let (state, coordination, place) = table.get("on").map_or(Ok(choices[0].1), |node| node.choice(&choices))?;
        return Ok((Target::Every { state, coordination }, place.into()));
    };
    if let Some(on) = table.get("on") {
        return Err(on.error("`on` and `between` both say where the fault is").help("keep one of them"));
    }
    let is_coordinator = |node: &Node| node.as_text() == Some(COORDINATOR);
    let [from, to] = match between.list("").unwrap_or_default() {
        [first, agent] if is_coordinator(first) => [None, Some(structure.names.read(agent)?)],
        [agent, second] if is_coordinator(second) => [Some(structure.names.read(agent)?), None],
        _ => structure.names.read_pair(between)?.map(Some),
    };
    let sender = structure.end_name(from);
    let receiver = structure.end_name(to);
    let mut links = if one_way { vec![[from, to]] } else { vec![[from, to], [to, from]] };
    links.retain(|&[from, to]| from.zip(to).is_none_or(|(from, to)| structure.has_link(from, to)));
    if links.is_empty() {
        let linked = structure.links().filter(|link| Some(link[0]) == from).map(|[_, to]| structure.name(to));
        let linked: Vec<_> = linked.take(12).collect();
        let help = match linked.is_empty() {
            true => format!("`{sender}` has no links; see `communication.links`"),
            false => format!("`{sender}` has links to {}", linked.join(", ")),
        };
        return Err(between.error(format!("there is no link between `{sender}` and `{receiver}`")).help(help));
    }
    Ok((Target::Links(links), format!("on {sender} {} {receiver}", if one_way { "→" } else { "↔" })))
}

/// The agents that no group names form one more.
fn read_groups(node: &Node, scenario: &Scenario) -> Result<(Target, String)> {
    let wanted = "groups of names: [[\"mg1\", \"mg2\"], [\"mg3\"]] in a file, or mg1:mg2/mg3 in a flag";
    let mut groups = vec![0; scenario.structure.subsystems.len()];
    let mut words = Vec::new();
    for (group, members) in (1..).zip(node.list(wanted)?) {
        let members = members.list(wanted)?;
        for member in members {
            if std::mem::replace(&mut groups[scenario.structure.names.read(member)?], group) != 0 {
                return Err(member.error(format!("`{}` is listed twice", member.text()?)).help("put it in one group"));
            }
        }
        words.push(members.iter().filter_map(Node::as_text).collect::<Vec<_>>().join(", "));
    }
    if groups.iter().all(|&group| group == groups[0]) {
        return Err(node
            .error("this partition leaves all agents together")
            .help("name at least one group that is apart from the rest"));
    }
    words.extend(groups.contains(&0).then(|| "the rest".into()));
    Ok((Target::Partition(groups), format!("into {}", words.join(" | "))))
}

fn read_window(table: &Node, scenario: &Scenario) -> Result<(Range<Tick>, String)> {
    let from = nearest_tick(table.number_or("from", Allowed::NotNegative, 0.0)?, scenario.dt);
    let mut words = if from > 0 { format!(" from {} s", scenario.seconds(from)) } else { String::new() };
    let Some(node) = table.get("until") else {
        return Ok((from..Tick::MAX, words));
    };
    let until = nearest_tick(node.number(Allowed::NotNegative)?, scenario.dt);
    if until <= from {
        let help = format!("make `until` at least one tick ({} s) later than `from`", scenario.dt);
        return Err(node.error("the fault ends before it has begun").help(help));
    }
    words += &format!(" until {} s", scenario.seconds(until));
    Ok((from..until, words))
}
