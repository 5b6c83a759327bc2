//! Where a fault strikes: on links, at sensors or actuators, or on a tie-line or a unit; and which values it falsifies.

use std::ops::Range;

use crate::error::Result;
use crate::input::names::{NameReader, composed};
use crate::input::node::Node;
use crate::model::{COORDINATOR, End, Scenario, Side, Structure, Subsystem, Target};

/// Each of these readers gives the place in words too.
pub fn read_path(table: &Node, scenario: &Scenario) -> Result<(Target, String)> {
    let structure = &scenario.structure;
    let one_way = table.get("one_way").map_or(Ok(false), Node::flag)?;
    let on = table.get("on").and_then(Node::as_text);
    let side = Side::BOTH.into_iter().find(|side| Some(side.plural()) == on);
    if let (Some(agent), None) = (table.get("agent"), side) {
        let help =
            "add `on`, as sensors or actuators; or name a link with `between`, or all of its links with `sender`";
        return Err(agent.error("`agent` does not say which of its paths the fault is on").help(help));
    }
    let mut places = ["between", "sender", "links", "on"].into_iter().filter_map(|key| table.get(key));
    let place = places.next();
    if let Some((first, second)) = place.zip(places.next()) {
        return Err(second
            .error(format!("`{}` and `{}` both say where the fault is", second.key, first.key))
            .help("keep one of them"));
    }
    if let Some(sender) = table.get("sender") {
        let agent = structure.names.read(sender)?;
        let links = Vec::from_iter(structure.links().filter(|link| link[0] == agent).map(|link| link.map(Some)));
        if links.is_empty() {
            return Err(sender
                .error(format!("no link leads out of `{}`", structure.name(agent)))
                .help("see `communication.links`"));
        }
        return Ok((Target::Links(links), format!("on the links out of {}", structure.name(agent))));
    }
    if let Some(list) = table.get("links") {
        let (mut all, mut places) = (Vec::new(), Vec::new());
        let wanted = "pairs of names: [[\"a\", \"b\"], [\"a\", \"c\"]] in a file, or a:b/a:c in a flag";
        for pair in Some(list.list(wanted)?).filter(|pairs| !pairs.is_empty()).ok_or_else(|| list.expected(wanted))? {
            let (Target::Links(links), place) = read_link(pair, one_way, structure)? else { continue };
            all.extend(links);
            places.push(place);
        }
        return Ok((Target::Links(all), places.join(" and ")));
    }
    let Some(between) = table.get("between") else {
        if one_way {
            return Err(table.error("`one_way` needs a direction").help("add `between`, with the sender first"));
        }
        if let Some(side) = side {
            return read_instruments(table, side, scenario);
        }
        let choices = [
            ("state", (true, false, "on every link")),
            ("coordination", (false, true, "on the coordinator's links")),
            ("all", (true, true, "on every link and the coordinator's")),
        ];
        let known = choices.iter().map(|choice| choice.0).chain(Side::BOTH.map(Side::plural));
        let chosen = table.get("on").map_or(Ok(choices[0].1), |node| node.choice(&choices));
        let (state, coordination, place) = chosen.map_err(|error| error.choices(on.unwrap_or(""), known))?;
        return Ok((Target::Every { state, coordination }, place.into()));
    };
    read_link(between, one_way, structure)
}

fn read_link(between: &Node, one_way: bool, structure: &Structure) -> Result<(Target, String)> {
    let is_coordinator = |node: &Node| node.as_text() == Some(COORDINATOR);
    let [from, to] = match between.list("").unwrap_or_default() {
        [first, agent] if is_coordinator(first) => [None, Some(structure.names.read(agent)?)],
        [agent, second] if is_coordinator(second) => [Some(structure.names.read(agent)?), None],
        _ => structure.names.read_pair(between)?.map(Some),
    };
    let sender = structure.end_name(from);
    let receiver = structure.end_name(to);
    let (target, place) = links_between([from, to], one_way, structure);
    if matches!(&target, Target::Links(links) if links.is_empty()) {
        let linked = structure.links().filter(|link| Some(link[0]) == from).map(|[_, to]| structure.name(to));
        let linked: Vec<_> = linked.take(12).collect();
        let help = match linked.is_empty() {
            true => format!("`{sender}` has no links; see `communication.links`"),
            false => format!("`{sender}` has links to {}", linked.join(", ")),
        };
        return Err(between.error(format!("there is no link between `{sender}` and `{receiver}`")).help(help));
    }
    Ok((target, place))
}

/// Those links between two ends that exist, and their place in words.
pub fn links_between([from, to]: [End; 2], is_one_way: bool, structure: &Structure) -> (Target, String) {
    let (mut links, arrow) = if is_one_way { (vec![[from, to]], "→") } else { (vec![[from, to], [to, from]], "↔") };
    links.retain(|&[from, to]| from.zip(to).is_none_or(|(from, to)| structure.has_link(from, to)));
    (Target::Links(links), format!("on {} {arrow} {}", structure.end_name(from), structure.end_name(to)))
}

/// The agents that no group names form one more.
pub fn read_groups(node: &Node, scenario: &Scenario) -> Result<(Target, String)> {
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

fn read_instruments(table: &Node, side: Side, scenario: &Scenario) -> Result<(Target, String)> {
    let structure = &scenario.structure;
    let agent = table.get("agent").map(|node| structure.names.read(node)).transpose()?;
    let place = match agent {
        Some(agent) => format!("on the {} of {}", side.plural(), structure.name(agent)),
        None => format!("on all {}", side.plural()),
    };
    Ok((Target::Instruments(side, agent), place))
}

/// Finds every line between two microgrids.
pub fn read_lines(between: &Node, scenario: &Scenario) -> Result<(Target, String)> {
    let (names, _) = scenario.line_ends();
    let [a, b] = names.read_pair(between)?;
    let lines = scenario.lines_between([a, b]);
    let [first, second] = [a, b].map(|end| &names.all()[end]);
    if lines.is_empty() {
        let kind = if scenario.has_voltages() { "line" } else { "tie-line" };
        let help = "name the two ends of a `line`; to stop their messages, use a `cut`";
        return Err(between.error(format!("there is no {kind} between `{first}` and `{second}`")).help(help));
    }
    Ok((Target::Lines(lines), format!("of the line {first} – {second}")))
}

/// Finds a unit by its microgrid's name and its own, or by its own alone if no other unit has that.
pub fn read_unit(node: &Node, scenario: &Scenario) -> Result<(Target, String)> {
    let (name, units) = (composed(node.text()?), scenario.plant.generators());
    let labels = Vec::from_iter(units.iter().map(|unit| scenario.unit_label(unit)));
    let namesakes = Vec::from_iter((0..units.len()).filter(|&unit| units[unit].name == name));
    let lone = namesakes.first().copied().filter(|_| namesakes.len() == 1);
    let Some(unit) = labels.iter().position(|label| *label == name).or(lone) else {
        let error = node.error(format!("there is no unit `{name}`"));
        return Err(match labels.is_empty() {
            true => error.help("only a microgrid with `[[microgrid.unit]]` has units"),
            false => error.choices(&name, labels.iter().map(String::as_str)),
        });
    };
    if units[unit].output.is_none() {
        let message = format!(
            "`{}` cannot trip, since it has no `output`, and so the power that is lost is not known",
            labels[unit]
        );
        return Err(node.error(message).help("give the unit its `output` in MW, and its `inertia_share`"));
    }
    Ok((Target::Unit(unit), format!("of the unit {}", labels[unit])))
}

/// Finds the values in each agent's messages that a table's `signal` names. On actuators, no `signal` means all values.
pub fn read_signals(table: &Node, target: &Target, scenario: &Scenario) -> Result<Vec<Range<usize>>> {
    let (structure, signals) = (&scenario.structure, &scenario.signals);
    let is_command = matches!(target, Target::Instruments(Side::Actuator, _));
    let names_at = |(agent, subsystem): (usize, &Subsystem)| -> Vec<&str> {
        let is_struck = match target {
            Target::Instruments(_, Some(chosen)) => *chosen == agent,
            Target::Links(links) => links.iter().any(|link| link[0] == Some(agent)),
            _ => true,
        };
        let (entries, first) = if is_command { (&subsystem.inputs, signals.states) } else { (&subsystem.states, 0) };
        let name = |entry: &usize| &signals.labels[first + entry][structure.name(agent).len() + 1..];
        entries.iter().filter(|_| is_struck).map(name).collect()
    };
    let names: Vec<Vec<&str>> = structure.subsystems.iter().enumerate().map(names_at).collect();
    if is_command && table.get("signal").is_none() {
        return Ok(names.iter().map(|names| 0..names.len()).collect());
    }
    let mut known: Vec<&str> = Vec::new();
    for name in names.iter().take(100).flatten() {
        known.extend((!known.contains(name)).then_some(name));
    }
    let node =
        table.require("signal").map_err(|error| error.help(format!("add `signal`, one of {}", known.join(", "))))?;
    let signal = node.text()?;
    let row = |names: &Vec<&str>| names.iter().position(|&name| name == signal).map_or(0..0, |row| row..row + 1);
    let mut rows: Vec<Range<usize>> = names.iter().map(row).collect();
    // The states that a controller sends follow the measurements. Which those are, only the gain will tell.
    let sent = if signal == "omega" {
        Some(1)
    } else {
        signal.strip_prefix("sent").and_then(|number| number.parse::<u8>().ok())
    };
    if let Some(number) = sent
        .filter(|&number| number > 0 && rows.iter().all(Range::is_empty) && !matches!(target, Target::Instruments(..)))
    {
        let after = |names: &Vec<&str>| names.len() + usize::from(number) - 1..names.len() + usize::from(number);
        rows = names.iter().map(|names| if names.is_empty() { 0..0 } else { after(names) }).collect();
    }
    if rows.iter().all(Range::is_empty) {
        return Err(node.error(format!("no signal `{signal}` is sent there")).choices(signal, known));
    }
    Ok(rows)
}
