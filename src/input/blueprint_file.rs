//! Writes the network around a fitted model as the settings of a network file, so that it can be saved and changed.

use super::network_file::NetworkFile;
use super::node::{Node, Value};
use crate::error::Result;
use crate::model::{Role, Scenario, Structure};
use crate::numeric::Matrix;

/// A file has no word for an input without a limit among others that have one, so it gives this limit.
const UNLIMITED: f64 = 1e300;

#[derive(Clone)]
pub struct FileWriter {
    stem: String,
    /// The file without its `[plant]`, and the keys of that table which do not depend on the model.
    settings: Node,
    plant: Node,
    /// The name and the limit of each further constraint, as the user gave them.
    constraints: Vec<Node>,
}

impl FileWriter {
    /// The file will have this `name`, and these `sections` of the `original`.
    pub fn new(original: &NetworkFile, sections: &Node, name: &str) -> Result<Self> {
        let (scenario, mut settings) = (&*original.scenario, sections.clone());
        let structure = &scenario.structure;
        settings.set("name", Value::Text(name.into()));
        settings.set("dt", Value::Number(scenario.dt));
        let mut communication = sections.get("communication").cloned().unwrap_or(table(sections, []));
        let is_one_way = structure.links().any(|[from, to]| !structure.has_link(to, from));
        let links = structure.links().filter(|[from, to]| is_one_way || from < to);
        let pair = |ends: [usize; 2]| list(sections, ends.map(|end| Value::Text(structure.name(end).into())));
        communication.set("links", list(sections, links.map(pair)));
        communication.set("one_way", Value::Flag(is_one_way));
        settings.set("communication", communication.value);
        settings.set("agent", agents(sections, structure));
        let limit_of = |constraint: &Node| {
            let keys = ["name", "bound", "fraction"].into_iter();
            table(sections, keys.filter_map(|key| Some((key, constraint.get(key)?.value.clone()))))
        };
        let constraints = original.settings().tables("constraint")?.iter().map(limit_of).collect();
        Ok(Self { stem: original.stem.clone(), settings, plant: plant(original.settings(), scenario), constraints })
    }

    pub fn make_control_period_the_tick(&mut self, dt: f64, original: &Scenario) {
        count_in_control_periods(&mut self.settings, original);
        self.settings.set("dt", Value::Number(dt));
    }

    /// The `weights` on [x; u] are those of the cost, and then of each further constraint. A drift is the last column of G.
    pub fn file(&self, scenario: Scenario, [a, b, g]: [Matrix; 3], weights: &[Matrix], has_drift: bool) -> NetworkFile {
        let (root, mut settings) = (&self.settings, self.settings.clone());
        let (states, inputs) = b.shape();
        let weighed = |mut table: Node, weight: &Matrix| {
            let cross = weight.view((0, states), (states, inputs));
            table.set("q", matrix(weight.view((0, 0), (states, states))));
            table.set("r", matrix(weight.view((states, states), (inputs, inputs))));
            if cross.amax() > 0.0 {
                table.set("n", matrix(cross));
            }
            table
        };
        let mut plant = weighed(self.plant.clone(), &weights[0]);
        plant.set("state_names", list(root, (0..states).map(|state| Value::Text(scenario.own_name(state).into()))));
        plant.set("hidden", Value::Number((states - scenario.signals.outputs) as f64));
        plant.set("a", matrix(a));
        plant.set("b", matrix(b));
        if has_drift {
            plant.set("noise_std", list(root, scenario.noise().iter().map(|noise| Value::Number(noise.std))));
        }
        let drift = [("channel", Value::Number(g.ncols() as f64)), ("mean", Value::Number(1.0))];
        plant.set("noise_input", matrix(g));
        settings.set("plant", plant.value);
        if has_drift {
            settings.set("noise", list(root, [table(root, drift).value]));
        }
        let constraints =
            self.constraints.iter().zip(&weights[1..]).map(|(limit, weight)| weighed(limit.clone(), weight).value);
        settings.set("constraint", list(root, constraints));
        NetworkFile::new(scenario, settings, &self.stem)
    }
}

fn agents(root: &Node, structure: &Structure) -> Value {
    let agents = structure.subsystems.iter().zip(structure.names.all()).map(|(own, name)| {
        let [states, inputs] =
            [&own.states, &own.inputs].map(|entries| counted_from_one(root, entries.iter().copied()));
        table(root, [("name", Value::Text(name.clone())), ("states", states), ("inputs", inputs)]).value
    });
    list(root, agents)
}

fn plant(original: &Node, scenario: &Scenario) -> Node {
    let signals = &scenario.signals;
    let given = |key| Some((key, original.get("plant")?.get(key)?.value.clone()));
    let input_names = (0..signals.inputs).map(|input| Value::Text(scenario.own_name(signals.states + input).into()));
    let mut keys = vec![
        ("time", Value::Text("discrete".into())),
        ("input_names", list(original, input_names)),
        ("start", matrix(scenario.start_gain().to_dense(&scenario.structure))),
    ];
    keys.extend(given("mask"));
    if let Some(first) = signals.frequencies.first() {
        keys.push(("frequencies", counted_from_one(original, signals.frequencies.iter().map(|own| own.state))));
        keys.push(("frequency_scale", Value::Number(first.scale)));
    }
    keys.extend(given("tie_flows").map(|(key, _)| (key, counted_from_one(original, signals.with_role(Role::TieFlow)))));
    keys.extend(given("bias"));
    for (which, (key, scale)) in [("control_limit", 1.0), ("ramp_limit", scenario.dt)].into_iter().enumerate() {
        let limits = signals.limits.iter().map(|limits| (limits[which] / scale).min(UNLIMITED));
        if limits.clone().any(|limit| limit < UNLIMITED) {
            keys.push((key, list(original, limits.map(Value::Number))));
        }
    }
    table(original, keys)
}

/// New values take the place of the `root`, where an error in them is shown.
fn table<'a>(root: &Node, entries: impl IntoIterator<Item = (&'a str, Value)>) -> Node {
    let entries = entries.into_iter().map(|(key, value)| Node::new(key, &root.place, value));
    Node::new("", &root.place, Value::Table(entries.collect()))
}

fn list(root: &Node, items: impl IntoIterator<Item = Value>) -> Value {
    Value::List(items.into_iter().map(|item| Node::new("", &root.place, item)).collect())
}

fn counted_from_one(root: &Node, positions: impl Iterator<Item = usize>) -> Value {
    list(root, positions.map(|position| Value::Number(1.0 + position as f64)))
}

fn matrix(matrix: impl Into<Matrix>) -> Value {
    Value::Matrix(matrix.into().into())
}

/// Rewrites the `original` network's `settings` for a model whose tick is the control period. That model is fitted to
/// what the agents have seen and done, so it has the instruments' periods within it.
pub fn count_in_control_periods(settings: &mut Node, original: &Scenario) {
    settings.entries_mut().retain(|entry| &*entry.key != "control_period");
    for communication in settings.entries_mut().iter_mut().filter(|entry| &*entry.key == "communication") {
        communication.entries_mut().retain(|entry| !["sensors", "actuators"].contains(&&*entry.key));
        communication.set("every", Value::Number(original.policy.every.div_ceil(original.control_period).into()));
    }
}
