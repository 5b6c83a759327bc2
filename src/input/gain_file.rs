//! Reads and writes `gain.json`.

use std::collections::HashSet;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::law_file::{Rows, compact, laws_to_json, member, read_laws};
use super::names::NameReader;
use super::node::{Allowed, Node, Value};
use super::source::{self, read_text};
use crate::error::{Place, Result, Source};
use crate::model::{Scenario, Structure, StructuredGain};

/// The deepest value lies in the file, `states`, an agent, `b`, a block and a row.
const DEEPEST: usize = 7;

/// A block that the file leaves out is zero; an agent may not be left out, unless the file has `states`.
pub fn read_gain(path: &Path, scenario: &Scenario) -> Result<StructuredGain> {
    read_source(&read_text(path)?, scenario)
}

pub fn gain_from_json(text: &str, scenario: &Scenario) -> Result<StructuredGain> {
    read_source(&source::built_in("the gain", text), scenario)
}

fn read_source(source: &Arc<Source>, scenario: &Scenario) -> Result<StructuredGain> {
    let (root, structure) = (parse(source)?, &scenario.structure);
    root.check_format()?;
    let agents = root.only(&["format", "gain", "states"])?.require("gain")?;
    let mut gain = StructuredGain::zero(structure);
    gain.laws = root.get("states").map_or(Ok(Vec::new()), |states| read_laws(states, scenario))?;
    let mut given = vec![!gain.laws.is_empty(); gain.rows.len()];
    for row in agents.by_name()? {
        let agent = structure.names.find(&row.key, &row.place)?;
        given[agent] = true;
        let mut starts = vec![0];
        structure.widths(agent).iter().enumerate().for_each(|(port, width)| starts.push(starts[port] + width));
        for block in row.by_name()? {
            read_block(&mut gain, block, agent, &starts, structure)?;
        }
    }
    match (0..given.len()).find(|&agent| !given[agent] && !structure.subsystems[agent].inputs.is_empty()) {
        Some(agent) => Err(agents
            .error(format!("the gain has no row for `{}`", structure.name(agent)))
            .help("use a gain that was made for this network")),
        None => Ok(gain),
    }
}

/// `starts` gives the first column of each agent that `agent` hears.
fn read_block(
    gain: &mut StructuredGain,
    block: &Node,
    agent: usize,
    starts: &[usize],
    structure: &Structure,
) -> Result<()> {
    let other = structure.names.find(&block.key, &block.place)?;
    let subsystem = &structure.subsystems[agent];
    let width = structure.subsystems[other].states.len();
    let (user, heard) = (structure.name(agent), structure.name(other));
    let misfit = || {
        (block.error(format!("the block of `{user}` on `{heard}` has the wrong shape")))
            .help(format!("give a list of {} row(s), each a list of {width} numbers", subsystem.inputs.len()))
    };
    let rows = block.list("").ok().filter(|rows| rows.len() == subsystem.inputs.len()).ok_or_else(misfit)?;
    let start = subsystem.hears.binary_search(&other).ok().map(|port| starts[port]);
    for (input, row) in rows.iter().enumerate() {
        let values = row.list("").ok().filter(|values| values.len() == width).ok_or_else(misfit)?;
        for (offset, node) in values.iter().enumerate() {
            let value = node.number(Allowed::Any)?;
            match start.map(|start| start + offset) {
                _ if value == 0.0 => {}
                Some(column) if subsystem.free[input].binary_search(&column).is_ok() => {
                    gain.rows[agent][(input, column)] = value
                }
                Some(_) => {
                    return Err(node.error("the mask holds this entry at zero").help("free it in `plant.mask`"));
                }
                None => {
                    return Err(block
                        .error(format!("`{user}` uses the state of `{heard}`, but has no link from it"))
                        .help("add the link, as with --set communication.links=full"));
                }
            }
        }
    }
    Ok(())
}

/// Each block gets one line.
pub fn gain_to_json(gain: &StructuredGain, scenario: &Scenario) -> String {
    let structure = &scenario.structure;
    let agent = |(agent, row): (usize, &nalgebra::DMatrix<f64>)| {
        let mut start = 0;
        let block = |(&other, width): (&usize, usize)| {
            let block = row.columns(start, width);
            start += width;
            format!("      {}", member(structure.name(other), &Rows::of(block)))
        };
        let blocks: Vec<_> = structure.subsystems[agent].hears.iter().zip(structure.widths(agent)).map(block).collect();
        format!("    {}: {{\n{}\n    }}", compact(&structure.name(agent)), blocks.join(",\n"))
    };
    let agents: Vec<_> = gain.rows.iter().enumerate().map(agent).collect();
    let states = match &gain.laws[..] {
        [] => String::new(),
        laws => format!(",\n  \"states\": {{\n{}\n  }}", laws_to_json(laws, scenario)),
    };
    format!("{{\n  \"format\": 1,\n  \"gain\": {{\n{}\n  }}{states}\n}}\n", agents.join(",\n"))
}

fn parse(source: &Arc<Source>) -> Result<Node> {
    source::admit_settings(&source.name, source.text.len())?;
    let raw: &RawValue = serde_json::from_str(&source.text).map_err(|cause| {
        let line_start: usize =
            source.text.split_inclusive('\n').take(cause.line().saturating_sub(1)).map(str::len).sum();
        let place = Place::within(source, line_start + cause.column().saturating_sub(1));
        place.error(format!("this is not valid JSON: {cause}")).help("give a gain.json from `learn` or `solve`")
    })?;
    to_node(source, "the gain file".into(), raw, 1)
}

fn to_node(source: &Arc<Source>, key: Arc<str>, raw: &RawValue, depth: usize) -> Result<Node> {
    let text = raw.get();
    // A raw value borrows from the file's text, which gives its position.
    let place = Place::within(source, text.as_ptr().addr() - source.text.as_ptr().addr());
    let invalid = |cause: serde_json::Error| place.error(format!("this is not valid JSON: {cause}"));
    let value = match text.as_bytes().first() {
        Some(b'{' | b'[') if depth > DEEPEST => {
            return Err(place
                .error("this is nested more deeply than a gain")
                .help("give a gain.json from `learn` or `solve`"));
        }
        Some(b'{') => {
            let Members(members) = serde_json::from_str(text).map_err(invalid)?;
            let mut seen = HashSet::new();
            let member = |(key, raw): (String, _)| {
                let node = to_node(source, key.into(), raw, depth + 1)?;
                match seen.insert(node.key.clone()) {
                    true => Ok(node),
                    false => Err(node.error(format!("`{}` is given twice", node.key)).help("remove one of the two")),
                }
            };
            Value::Table(members.into_iter().map(member).collect::<Result<_>>()?)
        }
        Some(b'[') => {
            let items: Vec<&RawValue> = serde_json::from_str(text).map_err(invalid)?;
            Value::List(
                items.into_iter().map(|item| to_node(source, key.clone(), item, depth + 1)).collect::<Result<_>>()?,
            )
        }
        Some(b'"') => Value::Text(serde_json::from_str(text).map_err(invalid)?),
        _ => text.parse().map_or_else(|_| Value::Word(text.into()), Value::Number),
    };
    Ok(Node { key, place, value })
}

/// An object's members with any repeated keys, which a map would silently drop.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> std::result::Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
