//! Any linear plant: `[plant]`.

use std::path::Path;

use super::draft::Draft;
use super::{agents, quadratic};
use crate::error::{Error, Result};
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::input::tables::matrix;
use crate::model::{Names, Noise, Plant, Signals, Structure, discretised};
use crate::numeric::{MOST_ENTRIES, Matrix, Sparse};

const KEYS: [&str; 15] = [
    "time",
    "a",
    "b",
    "c",
    "q",
    "r",
    "n",
    "measurement_std",
    "output_names",
    "noise_input",
    "noise_std",
    "mask",
    "start",
    "state_names",
    "input_names",
];
/// Its matrices are read as dense ones.
const MOST_STATES: usize = 2000;

/// The keys that make the linear model.
const MODEL_KEYS: [&str; 7] = ["time", "a", "b", "c", "measurement_std", "noise_input", "noise_std"];

pub fn read(root: &Node, table: &Node, dt: f64, folder: &Path) -> Result<Draft> {
    table.only(&KEYS)?;
    let has_model = MODEL_KEYS.iter().any(|key| table.get(key).is_some());
    let mut model = has_model.then(|| read_model(root, table, dt, folder)).transpose()?;
    let c = model.as_ref().and_then(|plant| plant.c.as_ref()).map(Sparse::to_dense);
    let first_state = c.as_ref().map_or(0, Matrix::nrows);
    let (states, inputs, channels) = match &model {
        Some(plant) => (plant.states() - first_state, plant.inputs(), plant.disturbances()),
        None => (square(table, "q", folder)?.nrows(), square(table, "r", folder)?.nrows(), 0),
    };
    let outputs = c.as_ref().map_or(states, Matrix::nrows);
    let sized = |node| matrix::read_sized(node, folder, Some(inputs), Some(outputs));
    let mask = table.get("mask").map(sized).transpose()?;
    let start = table.get("start").map_or(Ok(Matrix::zeros(inputs, outputs)), sized)?;
    if let Some(mask) = &mask
        && mask.iter().zip(&start).any(|(&free, &gain)| free != 1.0 && (free != 0.0 || gain != 0.0))
    {
        let help = "write 1 for a free entry of K and 0 for the others, which `start` must leave at zero";
        return Err(table.require("mask")?.error("`mask` has an entry that does not fit").help(help));
    }

    let structure = agents::read(root, states, inputs, c.as_ref())?;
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
    if let Some(plant) = &mut model {
        let by_channel = plant.g.transpose();
        plant.noise_owners = (0..plant.g.width()).map(|channel| loudest(by_channel.row(channel))).collect();
    }
    let wired = structure.subsystems.iter().map(|subsystem| {
        let used = |&state: &usize| {
            mask.as_ref().is_none_or(|mask| subsystem.inputs.iter().any(|&input| mask[(input, state)] != 0.0))
        };
        (0..outputs).filter(used).map(|state| owners[state]).collect()
    });
    let labels = labels(table, &structure, [first_state, states, inputs, channels])?;

    let weighed = first_state..first_state + states;
    Ok(Draft {
        wired: wired.collect(),
        cost: quadratic::read(table, &structure, weighed.clone(), folder)?,
        signals: Signals {
            states: weighed.end,
            inputs,
            outputs,
            weighed,
            limits: Vec::new(),
            columns: (0..labels.len() - first_state).collect(),
            labels,
        },
        start: Sparse::from_dense(&start),
        model,
        structure,
        microgrids: None,
        mask,
    })
}

fn square(table: &Node, key: &str, folder: &Path) -> Result<Matrix> {
    let node = table.require(key)?;
    let matrix = matrix::read(node, folder, Some(&|rows, columns| rows == columns))?;
    if !matrix.is_square() || matrix.nrows() > MOST_STATES {
        let help = format!("give a square matrix of at most {MOST_STATES} rows");
        return Err(node.error(format!("`{key}` is {} by {}", matrix.nrows(), matrix.ncols())).help(help));
    }
    Ok(matrix)
}

/// Its disturbances have no owners yet.
fn read_model(root: &Node, table: &Node, dt: f64, folder: &Path) -> Result<Plant> {
    let continuous = table.require("time")?.choice(&[("discrete", false), ("continuous", true)])?;
    let sized = |node, rows, columns| matrix::read_sized(node, folder, rows, columns);
    let a = square(table, "a", folder)?;
    let states = a.nrows();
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
    let mut stds =
        table.get("noise_std").map_or(Ok(vec![1.0; channels]), |node| node.numbers(channels, Allowed::NotNegative))?;
    let mut c = table.get("c").map(|node| sized(node, None, Some(states))).transpose()?;
    if table.get("measurement_std").is_some() {
        c.get_or_insert_with(|| Matrix::identity(states, states));
    }
    let outputs = c.as_ref().map_or(states, Matrix::nrows);
    if outputs > MOST_STATES {
        return Err(table.error("the plant has too many outputs").help(format!("give at most {MOST_STATES}")));
    }
    if c.is_some() {
        let noise = table.get("measurement_std").map(|node| node.numbers(outputs, Allowed::NotNegative));
        stds.extend(noise.unwrap_or(Ok(vec![0.0; outputs]))?);
    }
    let [a, b, g] = [a, b, g].map(|matrix| Sparse::from_dense(&matrix));
    let [a, b, g] = match continuous {
        true => discretised([&a, &b, &g], dt, MOST_ENTRIES).ok_or_else(|| too_coupled(root))?,
        false => [a, b, g],
    };
    let c = c.as_ref().map(Sparse::from_dense);
    let [a, b, g] = match &c {
        Some(c) => with_outputs_as_states([a, b, g], c),
        None => [a, b, g],
    };
    Ok(Plant {
        offsets: Sparse::new(a.height(), inputs + g.width(), []),
        a,
        b,
        g,
        c,
        noise: stds.into_iter().map(Noise::gaussian).collect(),
        noise_owners: Vec::new(),
        held_for: None,
        conserved: Vec::new(),
    })
}

/// A, B and G for the state [y; x], where y(t+1) = C x(t+1) + v, and v follows the entries of w.
fn with_outputs_as_states([a, b, g]: [Sparse; 3], c: &Sparse) -> [Sparse; 3] {
    let (outputs, channels) = (c.height(), g.width());
    let stacked = |matrix: &Sparse| Sparse::beside(&[&c.times(matrix).transpose(), &matrix.transpose()]).transpose();
    let size = outputs + a.height();
    let noise = Sparse::new(size, channels + outputs, (0..outputs).map(|output| (output, channels + output, 1.0)));
    let on_outputs = Sparse::new(size, outputs, []);
    [Sparse::beside(&[&on_outputs, &stacked(&a)]), stacked(&b), noise.plus(&stacked(&g))]
}

/// There are no `outputs` without a `c`.
fn labels(table: &Node, structure: &Structure, [outputs, states, inputs, channels]: [usize; 4]) -> Result<Vec<String>> {
    let (mut labels, owners) = (Names::default(), structure.owners());
    let kinds = [
        ("output_names", 'y', 0, outputs),
        ("state_names", 'x', outputs, states),
        ("input_names", 'u', outputs + states, inputs),
    ];
    for (key, letter, first, count) in kinds {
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
    let noises =
        (1..=channels).map(|channel| format!("w{channel}")).chain((1..=outputs).map(|output| format!("v{output}")));
    Ok(labels.all().iter().cloned().chain(noises).collect())
}

fn too_coupled(root: &Node) -> Error {
    root.error("one tick couples too many states to each other to be stored").help("shorten `dt`")
}
