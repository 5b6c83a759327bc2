//! The `[[agent]]` tables, which share out a `[plant]`.

use crate::error::Result;
use crate::input::keys::plant::AGENT;
use crate::input::names::NameReader;
use crate::input::node::Node;
use crate::model::{Names, Structure, Subsystem};
use crate::numeric::Matrix;

/// With no `[[agent]]`, one agent owns everything. With a `c`, the plant's state is [y; x].
/// The names are those of the outputs, the states and the inputs. Without a model, the first two are the same.
pub fn read(
    root: &Node,
    [outputs, states, inputs]: [&[String]; 3],
    c: Option<&Matrix>,
    has_model: bool,
) -> Result<Structure> {
    let tables = root.tables("agent")?;
    let mut names = Names::default();
    for table in tables {
        let name = table.only(&AGENT)?.require("name")?;
        names.add(name.text()?, &name.place)?;
    }
    if tables.is_empty() {
        names.add("plant", &root.place)?;
    }
    let own_inputs = claims(tables, "input", inputs, true)?;
    let mut subsystems: Vec<_> =
        own_inputs.into_iter().map(|inputs| Subsystem { inputs, ..Subsystem::default() }).collect();
    let lists_outputs = tables.iter().find_map(|table| table.get("outputs"));
    let Some(c) = c else {
        if let Some(node) = lists_outputs.filter(|_| has_model) {
            return Err(node.error("the plant has no outputs").help("give it a `c`, or list `states`"));
        }
        let lists_states =
            has_model || lists_outputs.is_none() && tables.iter().any(|table| table.get("states").is_some());
        subsystems
            .iter_mut()
            .zip(claims(tables, if lists_states { "state" } else { "output" }, outputs, true)?)
            .for_each(|(subsystem, own)| subsystem.states = own);
        subsystems[0].hidden = (outputs.len()..states.len()).collect();
        return Ok(Structure { names, subsystems });
    };
    // Measurement noise alone makes each state an output.
    let is_whole = lists_outputs.is_none() && *c == Matrix::identity(states.len(), states.len());
    let own_outputs =
        claims(tables, if is_whole { "state" } else { "output" }, if is_whole { states } else { outputs }, true)?;
    let mut own_states = claims(tables, "state", states, false)?;
    // A state without an owner goes to the agent whose output shows it most. That only decides whose meter takes its cost.
    for state in (0..states.len()).filter(|state| own_states.iter().all(|own| !own.contains(state))).collect::<Vec<_>>()
    {
        let strongest = c.column(state).iamax();
        own_states[own_outputs.iter().position(|own| own.contains(&strongest)).unwrap_or(0)].push(state);
    }
    for ((subsystem, outputs), states) in subsystems.iter_mut().zip(own_outputs).zip(own_states) {
        subsystem.states = outputs;
        subsystem.hidden = states.into_iter().map(|state| c.nrows() + state).collect();
    }
    Ok(Structure { names, subsystems })
}

/// Each agent's `what`s, of which there is one for each of the `names`. Each has at most one owner, and must have one if `is_complete`.
fn claims(tables: &[Node], what: &str, names: &[String], is_complete: bool) -> Result<Vec<Vec<usize>>> {
    let Some(first) = tables.first() else { return Ok(vec![(0..names.len()).collect()]) };
    let mut is_owned = vec![false; names.len()];
    let mut claim = |node: &Node| {
        let index = node.position_among(names, &|index| is_owned[index])?;
        match std::mem::replace(&mut is_owned[index], true) {
            true => Err(node.error(format!("{what} {} already has an owner", index + 1)).help("give it to one agent")),
            false => Ok(index),
        }
    };
    let own = |table: &Node| {
        let numbers = table
            .get(&format!("{what}s"))
            .map_or(Ok(&[][..]), |node| node.list("a list of numbers from 1, or of names"))?;
        numbers.iter().map(&mut claim).collect()
    };
    let claims = tables.iter().map(own).collect::<Result<_>>()?;
    match is_owned.iter().position(|is_owned| !is_owned).filter(|_| is_complete) {
        Some(index) => Err(first
            .error(format!("no agent owns {what} {}", index + 1))
            .help(format!("add it to an agent's `{what}s`"))),
        None => Ok(claims),
    }
}
