//! Any plant but microgrids: `[plant]`.

use std::path::Path;

use super::draft::Draft;
use super::{agents, linear, outside, quadratic};
use crate::error::Result;
use crate::input::keys::plant as keys;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::input::tables::matrix;
use crate::model::{Frequency, LinearModel, Names, Signals, Structure};
use crate::numeric::{Matrix, Sparse};

/// The entries of [x; u; w] by name, without their agents'. With a `c`, x is [y; x].
struct SignalNames {
    all: Vec<String>,
    /// How many of them are outputs before the plant's own states; and how many are those states, and inputs.
    first_state: usize,
    states: usize,
    inputs: usize,
}

pub fn read(root: &Node, table: &Node, dt: f64, obeys_limits: bool, folder: &Path) -> Result<Draft> {
    table.only(&[&keys::LINEAR[..], &keys::ANY, &keys::OUTSIDE, &keys::FMU].concat())?;
    let (mut model, outside, mut names) = match keys::LINEAR.iter().find_map(|key| table.get(key)) {
        Some(of_model) => {
            if let Some(node) = keys::FMU.iter().chain(&keys::OUTSIDE).find_map(|key| table.get(key)) {
                let message = format!("`{}` is for a simulator, and `{}` for a linear model", node.key, of_model.key);
                return Err(node.error(message).help("keep one of the two"));
            }
            let plant = linear::read(root, table, dt, folder)?;
            let names = SignalNames::of_model(&plant);
            (Some(plant), None, names)
        }
        None => {
            let (plant, names) = outside::read(root, table, dt, folder)?;
            let (states, inputs) = (names[0].len(), names[1].len());
            (None, Some(plant), SignalNames { all: names.concat(), first_state: 0, states, inputs })
        }
    };
    names.rename(table, model.is_some())?;
    let SignalNames { first_state, states, inputs, .. } = names;
    let c = model.as_ref().and_then(|plant| plant.c.as_ref()).map(Sparse::to_dense);
    let hidden = table.get("hidden").map_or(Ok(0), |node| node.whole(0, states - 1))?;
    if let Some(node) = table.get("hidden").filter(|_| c.is_some()) {
        return Err(node
            .error("`hidden` and `c` both say what is measured")
            .help("with `c` or `measurement_std`, leave `hidden` out"));
    }
    let outputs = c.as_ref().map_or(states - hidden, Matrix::nrows);
    let sized = |node| matrix::read_sized(node, folder, Some(inputs), Some(outputs));
    let mask = table.get("mask").map(sized).transpose()?;
    let start = table.get("start").map_or(Ok(Matrix::zeros(inputs, outputs)), sized)?;
    if let Some(mask) = &mask
        && mask.iter().zip(&start).any(|(&free, &gain)| free != 1.0 && (free != 0.0 || gain != 0.0))
    {
        let help = "write 1 for a free entry of K and 0 for the others, which `start` must leave at zero";
        return Err(table.require("mask")?.error("`mask` has an entry that does not fit").help(help));
    }
    let weighed = first_state..first_state + states;
    let owned = [0..outputs, weighed.clone(), weighed.end..weighed.end + inputs].map(|entries| &names.all[entries]);
    let structure = agents::read(root, owned, c.as_ref(), model.is_some())?;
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
    let labels = names.labels(table, &structure)?;
    let limits = limits(table, inputs, dt)?;
    Ok(Draft {
        wired: wired.collect(),
        cost: quadratic::read(table, &structure, weighed.clone(), folder)?,
        signals: Signals {
            states: weighed.end,
            inputs,
            outputs,
            weighed,
            limits: if obeys_limits { limits } else { Vec::new() },
            columns: (0..labels.len() - first_state).collect(),
            frequencies: frequencies(table, &names.all[..outputs], &labels, &structure)?,
            labels,
        },
        start: Sparse::from_dense(&start),
        model,
        outside,
        structure,
        microgrids: None,
        mask,
    })
}

impl SignalNames {
    fn of_model(plant: &LinearModel) -> Self {
        let first_state = plant.c.as_ref().map_or(0, Sparse::height);
        let (states, inputs) = (plant.states() - first_state, plant.inputs());
        let kinds = [('y', first_state), ('x', states), ('u', inputs), ('w', plant.disturbances()), ('v', first_state)];
        let numbered = |(letter, count): (char, usize)| (1..=count).map(move |number| format!("{letter}{number}"));
        Self { all: kinds.into_iter().flat_map(numbered).collect(), first_state, states, inputs }
    }

    /// Takes the names that the `table` gives. Without a model, all that is known of the state is the outputs.
    fn rename(&mut self, table: &Node, has_model: bool) -> Result<()> {
        let first_input = self.first_state + self.states;
        let kinds = [
            ("output_names", 0..if has_model { self.first_state } else { self.states }),
            ("state_names", self.first_state..first_input),
            ("input_names", first_input..first_input + self.inputs),
        ];
        for (node, entries) in kinds.into_iter().filter_map(|(key, entries)| Some((table.get(key)?, entries))) {
            let wanted = format!("a list of {} names", entries.len());
            let given = node.list(&wanted).ok().filter(|names| names.len() == entries.len());
            for (name, given) in self.all[entries].iter_mut().zip(given.ok_or_else(|| node.expected(&wanted))?) {
                *name = given.text()?.into();
            }
        }
        Ok(())
    }

    /// Those of x and u begin with their agent's name.
    fn labels(&self, table: &Node, structure: &Structure) -> Result<Vec<String>> {
        let (mut labels, owners) = (Names::default(), structure.owners());
        for (entry, (name, &owner)) in self.all.iter().zip(&owners).enumerate() {
            let keys = if entry + self.inputs < owners.len() {
                &["state_names", "output_names"][..]
            } else {
                &["input_names"]
            };
            let place = &keys.iter().find_map(|key| table.get(key)).unwrap_or(table).place;
            labels.add(&format!("{}.{name}", structure.name(owner)), place)?;
        }
        Ok([labels.all(), &self.all[owners.len()..]].concat())
    }
}

/// As [`Signals::limits`] has them.
fn limits(table: &Node, inputs: usize, dt: f64) -> Result<Vec<[f64; 2]>> {
    let mut limits = Vec::new();
    for (which, (key, scale)) in [("control_limit", 1.0), ("ramp_limit", dt)].into_iter().enumerate() {
        let Some(node) = table.optional(key) else { continue };
        limits.resize(inputs, [f64::INFINITY; 2]);
        let given = node.each_of(inputs, Allowed::Positive)?;
        limits.iter_mut().zip(given).for_each(|(limits, limit)| limits[which] = scale * limit);
    }
    Ok(limits)
}

fn frequencies(table: &Node, outputs: &[String], labels: &[String], structure: &Structure) -> Result<Vec<Frequency>> {
    let listed = table
        .get("frequencies")
        .map_or(Ok(&[][..]), |node| node.list("a list of outputs, by name or by number from 1"))?;
    let (scale, owners) = (table.number_or("frequency_scale", Allowed::Positive, 1.0)?, structure.owners());
    let mut states = Vec::new();
    for node in listed {
        let state = node.position_among(outputs, &|state| states.contains(&state))?;
        if states.contains(&state) {
            return Err(node.error(format!("`{}` is listed twice", outputs[state])).help("list each frequency once"));
        }
        states.push(state);
    }
    let frequency = |&state: &usize| {
        let is_alone = states.iter().all(|&other| other == state || owners[other] != owners[state]);
        Frequency { name: if is_alone { structure.name(owners[state]) } else { &labels[state] }.into(), state, scale }
    };
    Ok(states.iter().map(frequency).collect())
}
