//! Any plant but microgrids: `[plant]`.

use std::sync::Arc;

use super::draft::{Channels, Draft, ReadContext};
use super::{agents, linear, outside, quadratic};
use crate::error::Result;
use crate::input::keys::plant as keys;
use crate::input::names::NameReader;
use crate::input::node::{Allowed, Node};
use crate::input::tables::matrix;
use crate::model::{Frequency, LinearModel, Names, OutsidePlant, Plant, Role, SignalKind, Signals, Structure};
use crate::numeric::{Matrix, Sparse};

/// The names of the entries of [x; u; w], without their agents' names. With a `c`, x is [y; x].
struct SignalNames {
    all: Vec<String>,
    /// So many outputs come before the plant's own states, whose number is `states`.
    first_state: usize,
    states: usize,
    inputs: usize,
}

/// The plant behind a `[plant]`, while it is being read.
enum Description {
    Model(Box<LinearModel>),
    Outside(Box<OutsidePlant>),
}

pub fn draft(context: &ReadContext) -> Result<Draft> {
    let ReadContext { root, dt, obeys_limits, folder, .. } = *context;
    let table = root.require("plant")?.only(&[&keys::LINEAR[..], &keys::ANY, &keys::OUTSIDE, &keys::FMU].concat())?;
    let (source, mut names, c) = match keys::LINEAR.iter().find_map(|key| table.get(key)) {
        Some(of_model) => {
            if let Some(node) = keys::FMU.iter().chain(&keys::OUTSIDE).find_map(|key| table.get(key)) {
                let message = format!("`{}` is for a simulator, and `{}` for a linear model", node.key, of_model.key);
                return Err(node.error(message).help("keep one of the two"));
            }
            let model = linear::read(root, table, dt, folder)?;
            let (names, c) = (SignalNames::of_model(&model), model.c.as_ref().map(Sparse::to_dense));
            (Description::Model(model.into()), names, c)
        }
        None => {
            let (plant, names) = outside::read(root, table, dt, folder)?;
            let (states, inputs) = (names[0].len(), names[1].len());
            (
                Description::Outside(plant.into()),
                SignalNames { all: names.concat(), first_state: 0, states, inputs },
                None,
            )
        }
    };
    let has_model = matches!(source, Description::Model(_));
    names.rename(table, has_model)?;
    let SignalNames { first_state, states, inputs, .. } = names;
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
    let structure = agents::read(root, owned, c.as_ref(), has_model)?;
    table.require("q")?;
    let r = table.require("r")?;
    if matrix::read_weight(r, folder, inputs)?.len() < inputs {
        return Err(r
            .error("`r` is not positive definite")
            .help("give every input, and every mix of inputs, some cost"));
    }
    let owners = structure.owners();
    let neighbours = structure.subsystems.iter().map(|subsystem| {
        let used = |&state: &usize| {
            mask.as_ref().is_none_or(|mask| subsystem.inputs.iter().any(|&input| mask[(input, state)] != 0.0))
        };
        (0..outputs).filter(used).map(|state| owners[state]).collect()
    });
    let labels = names.labels(table, &structure)?;
    let limits = limits(table, inputs, dt)?;
    let cost = quadratic::read(table, &structure, weighed.clone(), folder)?;
    let mut signals = Signals {
        states: weighed.end,
        inputs,
        outputs,
        weighed,
        limits: if obeys_limits { limits } else { Vec::new() },
        columns: (0..labels.len() - first_state).collect(),
        kinds: vec![SignalKind::UNKNOWN; labels.len()],
        frequencies: Vec::new(),
        labels,
    };
    read_roles(table, &names.all[..outputs], &structure, &mut signals)?;
    context.admit(signals.states)?;
    let disturbances = names.all.len() - owners.len() - first_state;
    let channels = Channels::Named(names.all[owners.len()..][..disturbances].into());
    let plant: Arc<dyn Plant> = match source {
        Description::Model(mut model) => {
            model.assign_noise(&owners);
            context.read_noise(&mut model.noise[..disturbances], &channels, &structure)?;
            Arc::new(context.finish_model(*model)?)
        }
        Description::Outside(mut plant) => {
            context.read_noise(&mut plant.noise, &channels, &structure)?;
            Arc::new(*plant)
        }
    };
    let (neighbours, start) = (neighbours.collect(), Sparse::from_dense(&start));
    Ok(Draft { plant, signals, cost, start, structure, channels, neighbours, mask, load_steps: Vec::new() })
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

    /// The labels of x and u begin with their agent's name.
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

/// Returns the limits as [`Signals::limits`] has them.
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

/// Gives the `outputs` that the table lists as `frequencies` or `tie_flows` their roles, and the frequencies their `bias`.
fn read_roles(table: &Node, outputs: &[String], structure: &Structure, signals: &mut Signals) -> Result<()> {
    let owners = structure.owners();
    let scale = table.number_or("frequency_scale", Allowed::Positive, 1.0)?;
    let mut assign = |key: &str, kind: SignalKind| {
        let listed =
            table.get(key).map_or(Ok(&[][..]), |node| node.list("a list of outputs, by name or by number from 1"))?;
        let assign_one = |node: &Node| {
            let has_role = |state: usize| signals.kinds[state].role != Role::Unknown;
            let state = node.position_among(outputs, &has_role)?;
            if has_role(state) {
                return Err(node.error(format!("`{}` is listed twice", outputs[state])).help("list each output once"));
            }
            signals.kinds[state] = kind;
            Ok(state)
        };
        listed.iter().map(assign_one).collect::<Result<Vec<_>>>()
    };
    let frequencies = assign("frequencies", SignalKind { scale, ..SignalKind::new(Role::Frequency, "Hz") })?;
    let tie_flows = assign("tie_flows", SignalKind { role: Role::TieFlow, ..SignalKind::UNKNOWN })?;
    let count = |states: &[usize], agent: usize| states.iter().filter(|&&state| owners[state] == agent).count();
    for &state in &frequencies {
        let is_alone = count(&frequencies, owners[state]) == 1;
        let name = if is_alone { structure.name(owners[state]) } else { &signals.labels[state] }.into();
        signals.frequencies.push(Frequency { name, state, scale });
    }
    let refusal = |key: &str, agent: usize, what: &str, help: &str| {
        Err(table.require(key)?.error(format!("the agent `{}` {what}", structure.name(agent))).help(help))
    };
    if let Some(&state) = tie_flows.iter().find(|&&state| count(&tie_flows, owners[state]) > 1) {
        return refusal(
            "tie_flows",
            owners[state],
            "has several tie flows",
            "list one output for each agent: its net export",
        );
    }
    let Some(node) = table.get("bias") else { return Ok(()) };
    if frequencies.is_empty() || table.get("tie_flows").is_none() {
        let missing = if frequencies.is_empty() { "frequencies" } else { "tie_flows" };
        let help =
            "ACE is bias × frequency + tie flow, so list both; without tie-lines, give `tie_flows` an empty list";
        return Err(node.error(format!("`bias` needs `{missing}`")).help(help));
    }
    if let Some(&state) = tie_flows.iter().find(|&&state| count(&frequencies, owners[state]) == 0) {
        return refusal(
            "tie_flows",
            owners[state],
            "has a tie flow but no frequency",
            "add one of its outputs to `frequencies`",
        );
    }
    for (&state, bias) in frequencies.iter().zip(node.each_of(frequencies.len(), Allowed::NotNegative)?) {
        let agent = owners[state];
        if count(&frequencies, agent) > 1 {
            return refusal("bias", agent, "has several frequencies, and its ACE takes one", "list one for each agent");
        }
        let Some(input) = structure.subsystems[agent].inputs.first() else {
            return refusal("bias", agent, "has no input for its AGC signal", "give it one, or take its frequency out");
        };
        signals.kinds[state].bias = Some(bias);
        signals.kinds[signals.states + input].role = Role::AgcCommand;
    }
    Ok(())
}
