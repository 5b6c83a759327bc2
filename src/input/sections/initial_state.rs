//! `initial_state`: where each rollout of a test begins.

use crate::error::Result;
use crate::input::node::{Allowed, Node, Value};
use crate::model::{Plant, Signals};

/// Reads a list of all states, or a table of some by their names. The other states are zero.
pub fn read(node: &Node, signals: &Signals, plant: &dyn Plant) -> Result<Vec<f64>> {
    let Some(plant) = plant.linearisation().filter(|_| plant.capabilities().saved_states) else {
        let error = node.error("`initial_state` needs a model of the plant");
        return Err(error.help("a simulator sets its own, when it is reset"));
    };
    // A plant that was given with a C has its outputs before its own states.
    let first = signals.weighed.start;
    let names = &signals.labels[first..signals.states];
    let mut own = vec![0.0; names.len()];
    match node.value {
        Value::Table(_) => set_named(node, "", names, &mut own)?,
        _ => own = node.numbers(names.len(), Allowed::Any)?,
    }
    for island in &plant.conserved {
        let flows = || island.iter().map(|&state| own[state]);
        if flows().sum::<f64>().abs() > 1e-9 * flows().map(f64::abs).sum::<f64>() {
            let help = "what one microgrid exports, the others must import";
            return Err(node.error("the tie flows of `initial_state` do not add up to zero").help(help));
        }
    }
    let output = |row: &[(usize, f64)]| row.iter().map(|&(state, weight)| weight * own[state]).sum();
    let outputs = plant.c.iter().flat_map(|c| (0..first).map(|row| output(c.row(row))));
    Ok(outputs.chain(own.iter().copied()).collect())
}

/// A name has a dot, so without quotes it makes a table within the table.
fn set_named(node: &Node, prefix: &str, names: &[String], states: &mut [f64]) -> Result<()> {
    let Value::Table(entries) = &node.value else { return Ok(()) };
    for entry in entries {
        let name = format!("{prefix}{}", entry.key);
        match (&entry.value, names.iter().position(|known| *known == name)) {
            (Value::Table(_), _) => set_named(entry, &format!("{name}."), names, states)?,
            (_, Some(state)) => states[state] = entry.number(Allowed::Any)?,
            (_, None) => {
                return Err(entry
                    .error(format!("there is no state `{name}`"))
                    .choices(&name, names.iter().map(String::as_str)));
            }
        }
    }
    Ok(())
}
