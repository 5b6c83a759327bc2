//! A network without its physics: the agents, signals, links, weights, bounds and faults. A fitted model makes it whole again.

use std::path::Path;
use std::sync::Arc;

use super::network_file::NetworkFile;
use super::node::{Node, Value};
use super::source::NOWHERE;
use crate::error::{Error, Result};
use crate::model::{Constraint, Effect, Fault, Quantity, RISK, Scenario};
use crate::numeric::{Matrix, Sparse, Vector};

/// The keys of a network file that say nothing of the plant.
const KEPT: [&str; 6] = ["control_period", "limits", "communication", "risk", "fault", "tolerate"];

#[derive(Clone)]
pub struct Blueprint {
    /// Without the matrices of its `[plant]` that depend on the number of states.
    settings: Node,
    stem: String,
    /// Of the measurements.
    names: Vec<String>,
    /// The name of each further constraint, and F for the cost and for each of those, where the quantity is |F [y; u]|².
    constraints: Vec<Vec<Node>>,
    factors: Vec<Matrix>,
    /// The risk of the original network, if that is to be used in place of the fitted model's own.
    risk: Option<Constraint>,
}

impl Blueprint {
    /// With those of the network's faults that are `kept`. No line can trip in it.
    pub fn new(file: &NetworkFile, kept: &dyn Fn(&Fault) -> bool) -> Result<Self> {
        let (scenario, original) = (&*file.scenario, file.settings());
        let mut settings = original.clone();
        settings.entries_mut().retain(|entry| KEPT.contains(&&*entry.key));
        let mut faults = scenario.faults.iter();
        let is_kept = |_: &&Node| faults.next().is_some_and(|fault| fault.effect != Effect::Trip && kept(fault));
        settings.set("fault", Value::List(original.tables("fault")?.iter().filter(is_kept).cloned().collect()));
        settings.set("name", Value::Text(format!("{}, identified", scenario.name)));
        settings.set("dt", Value::Number(scenario.dt));
        let writer = NodeWriter(original);
        let mut communication = original.get("communication").cloned().unwrap_or(writer.table(Vec::new()));
        writer.set_links(&mut communication, scenario);
        settings.set("communication", communication.value);
        settings.set("agent", writer.agents(scenario));
        settings.set("plant", writer.plant(scenario));

        let further = scenario.constraints.iter().filter(|constraint| constraint.name != RISK);
        let quantities = [("cost", &scenario.cost)].into_iter().chain(further.map(|own| (&*own.name, &own.quantity)));
        let factors = |(name, quantity): (&str, &Quantity)| {
            on_measurements(scenario, quantity).ok_or_else(|| {
                Error::input(format!(
                    "`{name}` weighs states that the measurements do not show, so no record can tell its value"
                ))
                .help("weigh only what is measured, or use `learn` with its default method")
            })
        };
        let limit_of = |table: &Node| {
            Vec::from_iter(["name", "bound", "fraction"].iter().filter_map(|key| table.get(key).cloned()))
        };
        Ok(Self {
            settings,
            stem: file.stem.clone(),
            names: (0..scenario.signals.outputs).map(|output| scenario.own_name(output).into()).collect(),
            constraints: original.tables("constraint")?.iter().map(limit_of).collect(),
            factors: quantities.map(factors).collect::<Result<_>>()?,
            risk: None,
        })
    }

    /// For a model whose tick is the `original` network's control period. It keeps that network's meter of the risk, if it has one,
    /// since the moments of the noise are taken as known.
    pub fn for_control(mut self, original: &Scenario) -> Self {
        self.settings.entries_mut().retain(|entry| &*entry.key != "control_period");
        self.settings.set("dt", Value::Number(original.seconds(original.control_period)));
        let known = original.risk().map(|risk| &original.constraints[risk]).filter(|risk| !risk.quantity.is_held);
        self.risk = known.and_then(|risk| {
            let factors = Sparse::from_dense(&on_measurements(original, &risk.quantity)?);
            Some(Constraint { quantity: Quantity { factors, ..risk.quantity.clone() }, ..risk.clone() })
        });
        self
    }

    /// Around x(t+1) = `dynamics` [x; u] + `noise` w + `drift`, whose first states are the measurements.
    pub fn with_model(&self, dynamics: &Matrix, noise: &Matrix, drift: Option<&Vector>) -> Result<NetworkFile> {
        let (mut settings, writer) = (self.settings.clone(), NodeWriter(&self.settings));
        let (states, outputs, channels) = (dynamics.nrows(), self.names.len(), noise.ncols());
        let (hidden, inputs) = (states - outputs, dynamics.ncols() - states);
        let matrix = |matrix: Matrix| Value::Matrix(matrix.into());
        let weighed = |mut table: Node, factors: &Matrix| {
            let factors = factors.clone().insert_columns(outputs, hidden, 0.0);
            let weights = factors.transpose() * factors;
            let blocks = [
                ("q", (0, 0), (states, states)),
                ("r", (states, states), (inputs, inputs)),
                ("n", (0, states), (states, inputs)),
            ];
            let has_cross_weight = weights.view(blocks[2].1, blocks[2].2).amax() > 0.0;
            for (key, first, shape) in &blocks[..2 + usize::from(has_cross_weight)] {
                table.set(key, matrix(weights.view(*first, *shape).into_owned()));
            }
            table
        };
        let mut plant = weighed(settings.require("plant")?.clone(), &self.factors[0]);
        let names = self.names.iter().cloned().chain((1..=hidden).map(|number| format!("hidden{number}")));
        plant.set("state_names", writer.list(names.map(Value::Text)));
        plant.set("hidden", Value::Number(hidden as f64));
        plant.set("a", matrix(dynamics.columns(0, states).into_owned()));
        plant.set("b", matrix(dynamics.columns(states, inputs).into_owned()));
        let mut noise = noise.clone();
        if let Some(drift) = drift {
            // The drift is a further disturbance, which is always one.
            noise = noise.insert_column(channels, 0.0);
            noise.set_column(channels, drift);
            plant.set("noise_std", writer.numbers((0..=channels).map(|channel| f64::from(channel < channels))));
            let constant = [("channel", Value::Number(1.0 + channels as f64)), ("mean", Value::Number(1.0))];
            settings.set("noise", writer.list([writer.table(constant.into()).value]));
        }
        plant.set("noise_input", matrix(noise));
        settings.set("plant", plant.value);
        let constraint = |(limit, factors): (&Vec<Node>, &Matrix)| {
            weighed(Node { value: Value::Table(limit.clone()), ..writer.table(Vec::new()) }, factors).value
        };
        settings.set("constraint", writer.list(self.constraints.iter().zip(&self.factors[1..]).map(constraint)));

        let mut file = NetworkFile::read(settings, &self.stem, Path::new(NOWHERE), None)?;
        if let (Some(mut risk), Some(index)) = (self.risk.clone(), file.scenario.risk()) {
            risk.quantity.factors =
                Sparse::from_dense(&risk.quantity.factors.to_dense().insert_columns(outputs, hidden, 0.0));
            Arc::make_mut(&mut file.scenario).constraints[index] = risk;
        }
        Ok(file)
    }

    /// Around a plant that is nothing but noise. It shows all that does not depend on the model.
    pub fn blank(&self) -> Result<Arc<Scenario>> {
        let outputs = self.names.len();
        let dynamics = Matrix::zeros(outputs, self.factors[0].ncols());
        Ok(self.with_model(&dynamics, &Matrix::identity(outputs, outputs), None)?.scenario)
    }
}

/// The quantity's factors on [y; u]. `None` if it weighs more than those.
fn on_measurements(scenario: &Scenario, quantity: &Quantity) -> Option<Matrix> {
    let (factors, outputs) = (quantity.factors.to_dense(), scenario.signals.outputs);
    let hidden = scenario.signals.states - outputs;
    let on_hidden = factors.columns(outputs, hidden).into_owned();
    let mut visible = factors.remove_columns(outputs, hidden);
    if on_hidden.norm() == 0.0 {
        return Some(visible);
    }
    // A plant with a `c` has its weights on x, so this looks for the same weights on y = C x.
    let c = scenario.linear_model()?.c.as_ref()?.to_dense();
    let unit = |size: f64| if size > 0.0 { size.recip() } else { 1.0 };
    let of_states = Matrix::from_diagonal(&Vector::from_fn(hidden, |state, _| unit(c.column(state).norm())));
    let (c, wanted) = (c * &of_states, on_hidden * of_states);
    let of_outputs = Matrix::from_diagonal(&Vector::from_fn(outputs, |output, _| unit(c.row(output).norm())));
    let c = &of_outputs * c;
    let products = &c * c.transpose() + Matrix::identity(outputs, outputs) * 1e-12;
    let on_outputs = products.cholesky()?.solve(&(&c * wanted.transpose())).transpose();
    visible.columns_mut(0, outputs).copy_from(&(&on_outputs * of_outputs));
    ((on_outputs * c - &wanted).norm() <= 1e-5 * wanted.norm()).then_some(visible)
}

/// Makes settings that have the place of this node.
struct NodeWriter<'a>(&'a Node);

impl NodeWriter<'_> {
    fn table(&self, entries: Vec<(&str, Value)>) -> Node {
        let entries = entries.into_iter().map(|(key, value)| Node::new(key, &self.0.place, value));
        Node::new("", &self.0.place, Value::Table(entries.collect()))
    }

    fn list(&self, items: impl IntoIterator<Item = Value>) -> Value {
        Value::List(items.into_iter().map(|item| Node::new("", &self.0.place, item)).collect())
    }

    fn numbers(&self, numbers: impl Iterator<Item = f64>) -> Value {
        self.list(numbers.map(Value::Number))
    }

    fn agents(&self, Scenario { structure, .. }: &Scenario) -> Value {
        let from_one = |entries: &[usize]| self.numbers(entries.iter().map(|&entry| 1.0 + entry as f64));
        self.list(structure.subsystems.iter().zip(structure.names.all()).map(|(own, name)| {
            let keys = [
                ("name", Value::Text(name.clone())),
                ("states", from_one(&own.states)),
                ("inputs", from_one(&own.inputs)),
            ];
            self.table(keys.into()).value
        }))
    }

    /// By pairs of names, since `"lines"` would mean something else without the lines.
    fn set_links(&self, communication: &mut Node, Scenario { structure, .. }: &Scenario) {
        let is_one_way = structure.links().any(|[from, to]| !structure.has_link(to, from));
        let links = structure.links().filter(|[from, to]| is_one_way || from < to);
        let pair = |ends: [usize; 2]| self.list(ends.map(|end| Value::Text(structure.name(end).into())));
        communication.set("links", self.list(links.map(pair)));
        communication.set("one_way", Value::Flag(is_one_way));
    }

    fn plant(&self, scenario: &Scenario) -> Value {
        let (signals, start) = (&scenario.signals, scenario.start_gain().to_dense(&scenario.structure));
        let input_names =
            (0..signals.inputs).map(|input| Value::Text(scenario.own_name(signals.states + input).into()));
        let mut keys = vec![
            ("time", Value::Text("discrete".into())),
            ("input_names", self.list(input_names)),
            ("start", Value::Matrix(start.into())),
        ];
        keys.extend(self.0.get("plant").and_then(|plant| plant.get("mask")).map(|mask| ("mask", mask.value.clone())));
        if let Some(first) = signals.frequencies.first() {
            keys.push(("frequencies", self.numbers(signals.frequencies.iter().map(|own| 1.0 + own.state as f64))));
            keys.push(("frequency_scale", Value::Number(first.scale)));
        }
        for (which, (key, scale)) in [("control_limit", 1.0), ("ramp_limit", scenario.dt)].into_iter().enumerate() {
            // A file has no word for an input without a limit, among others that have one.
            let limits = signals.limits.iter().map(|limits| (limits[which] / scale).min(1e300));
            keys.extend(limits.clone().any(|limit| limit < 1e300).then(|| (key, self.numbers(limits))));
        }
        self.table(keys).value
    }
}
