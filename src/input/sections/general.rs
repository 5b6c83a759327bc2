//! Any linear plant: `[plant]`, and the `[[agent]]` tables that share it out.

use std::path::Path;

use super::draft::Draft;
use crate::error::{Error, Result};
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::input::tables::matrix;
use crate::model::{Names, Noise, Plant, Quantity, Structure, Subsystem, discretised};
use crate::numeric::{MOST_ENTRIES, Matrix, Sparse};

const KEYS: [&str; 11] =
    ["time", "a", "b", "q", "r", "noise_input", "noise_std", "mask", "start", "state_names", "input_names"];
/// Its matrices are read as dense ones.
const MOST_STATES: usize = 2000;

pub fn read(root: &Node, table: &Node, dt: f64, folder: &Path) -> Result<Draft> {
    let continuous = table.only(&KEYS)?.require("time")?.choice(&[("discrete", false), ("continuous", true)])?;
    let (node, sized) = (table.require("a")?, |node, rows, columns| matrix::read_sized(node, folder, rows, columns));
    let a = matrix::read(node, folder, Some(&|rows, columns| rows == columns))?;
    let states = a.nrows();
    if !a.is_square() || states > MOST_STATES {
        let help = format!("give a square matrix of at most {MOST_STATES} rows");
        return Err(node.error(format!("`a` is {states} by {}", a.ncols())).help(help));
    }
    let b = sized(table.require("b")?, Some(states), None)?;
    let g = table
        .get("noise_input")
        .map_or(Ok(Matrix::identity(states, states)), |node| sized(node, Some(states), None))?;
    let (inputs, channels) = (b.ncols(), g.ncols());
    if inputs.max(channels) > MOST_STATES {
        return Err(table
            .error("the plant has too many inputs")
            .help(format!("give at most {MOST_STATES} of each kind")));
    }
    let stds =
        table.get("noise_std").map_or(Ok(vec![1.0; channels]), |node| node.numbers(channels, Allowed::NotNegative))?;
    let like_gain = |key| table.get(key).map(|node| sized(node, Some(inputs), Some(states))).transpose();
    let mask = like_gain("mask")?;
    let start = like_gain("start")?.unwrap_or(Matrix::zeros(inputs, states));
    if let Some(mask) = &mask
        && mask.iter().zip(&start).any(|(&free, &gain)| free != 1.0 && (free != 0.0 || gain != 0.0))
    {
        let help = "write 1 for a free entry of K and 0 for the others, which `start` must leave at zero";
        return Err(table.require("mask")?.error("`mask` has an entry that does not fit").help(help));
    }

    let [a, b, g] = [a, b, g].map(|matrix| Sparse::from_dense(&matrix));
    let [a, b, g] = match continuous {
        true => discretised([&a, &b, &g], dt, MOST_ENTRIES).ok_or_else(|| too_coupled(root))?,
        false => [a, b, g],
    };
    let structure = agents(root, states, inputs)?;
    table.require("q")?;
    let r = table.require("r")?;
    if matrix::read_weight(r, folder, inputs)?.len() < inputs {
        return Err(r
            .error("`r` is not positive definite")
            .help("give every input, and every mix of inputs, some cost"));
    }
    let owners = structure.owners();
    let loudest = |column: &[(usize, f64)]| {
        column.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).map_or(0, |entry| owners[entry.0])
    };
    let by_channel = g.transpose();
    let wired = structure.subsystems.iter().map(|subsystem| {
        let used = |&state: &usize| {
            mask.as_ref().is_none_or(|mask| subsystem.inputs.iter().any(|&input| mask[(input, state)] != 0.0))
        };
        (0..states).filter(used).map(|state| owners[state]).collect()
    });
    let labels = labels(table, &structure, [states, inputs, channels])?;
    let plant = Plant {
        a,
        b,
        g,
        noise: stds.into_iter().map(Noise::gaussian).collect(),
        noise_owners: (0..channels).map(|channel| loudest(by_channel.row(channel))).collect(),
        held_for: None,
        offsets: Sparse::new(states, inputs + channels, []),
        limits: Vec::new(),
        conserved: Vec::new(),
        cost: quadratic(table, &structure, folder)?,
        start: Sparse::from_dense(&start),
        columns: (0..labels.len()).collect(),
        labels,
    };
    Ok(Draft { wired: wired.collect(), plant, structure, lines: Vec::new(), mask })
}

/// x'Qx + u'Ru, from a table's `q` and `r`. One that is left out is zero.
pub fn quadratic(table: &Node, structure: &Structure, folder: &Path) -> Result<Quantity> {
    let all_owners = structure.owners();
    let states: usize = structure.subsystems.iter().map(|subsystem| subsystem.states.len()).sum();
    let (mut entries, mut owners) = (Vec::new(), Vec::new());
    for (key, first, size) in [("q", 0, states), ("r", states, all_owners.len() - states)] {
        for (pivot, factor) in table.get(key).map_or(Ok(Vec::new()), |node| matrix::read_weight(node, folder, size))? {
            entries.extend(factor.into_iter().enumerate().map(|(entry, value)| (owners.len(), first + entry, value)));
            owners.push(all_owners[first + pivot]);
        }
    }
    Ok(Quantity {
        factors: Sparse::new(owners.len(), all_owners.len(), entries),
        slopes: vec![0.0; owners.len()],
        owners,
        is_held: false,
    })
}

/// With no `[[agent]]`, one agent owns everything.
fn agents(root: &Node, states: usize, inputs: usize) -> Result<Structure> {
    let (mut names, mut subsystems) = (Names::default(), Vec::new());
    let tables = root.tables("agent")?;
    if tables.is_empty() {
        names.add("plant", &root.place)?;
        subsystems.push(Subsystem {
            states: (0..states).collect(),
            inputs: (0..inputs).collect(),
            ..Subsystem::default()
        });
        return Ok(Structure { names, subsystems });
    }
    let mut owned = [("state", vec![false; states]), ("input", vec![false; inputs])];
    for table in tables {
        let name = table.only(&["name", "states", "inputs"])?.require("name")?;
        names.add(name.text()?, &name.place)?;
        let [states, inputs] = owned.each_mut().map(|(what, owned)| {
            let numbers =
                table.get(&format!("{what}s")).map_or(Ok(&[][..]), |node| node.list("a list of numbers from 1"))?;
            let claim = |node: &Node| {
                let index = node.whole(1, owned.len())? - 1;
                match std::mem::replace(&mut owned[index], true) {
                    true => Err(node
                        .error(format!("{what} {} already has an owner", index + 1))
                        .help("give it to one agent")),
                    false => Ok(index),
                }
            };
            numbers.iter().map(claim).collect::<Result<Vec<_>>>()
        });
        subsystems.push(Subsystem { states: states?, inputs: inputs?, ..Subsystem::default() });
    }
    match owned.iter().find_map(|(what, owned)| Some((what, owned.iter().position(|owned| !owned)?))) {
        Some((what, index)) => Err(tables[0]
            .error(format!("no agent owns {what} {}", index + 1))
            .help(format!("add it to an agent's `{what}s`"))),
        None => Ok(Structure { names, subsystems }),
    }
}

fn labels(table: &Node, structure: &Structure, [states, inputs, channels]: [usize; 3]) -> Result<Vec<String>> {
    let (mut labels, owners) = (Names::default(), structure.owners());
    for (key, letter, first, count) in [("state_names", 'x', 0, states), ("input_names", 'u', states, inputs)] {
        let wanted = format!("a list of {count} names");
        let given = table.get(key).map(|node| {
            node.list(&wanted).ok().filter(|names| names.len() == count).ok_or_else(|| node.expected(&wanted))
        });
        let given = given.transpose()?;
        for index in 0..count {
            let (name, place) = match given {
                Some(names) => (names[index].text()?.to_string(), &names[index].place),
                None => (format!("{letter}{}", index + 1), &table.place),
            };
            labels.add(&format!("{}.{name}", structure.name(owners[first + index])), place)?;
        }
    }
    Ok(labels.all().iter().cloned().chain((1..=channels).map(|channel| format!("w{channel}"))).collect())
}

fn too_coupled(root: &Node) -> Error {
    root.error("one tick couples too many states to each other to be stored").help("shorten `dt`")
}
