//! A network without its physics: the agents, signals, links, weights, bounds and faults. A fitted model makes it whole again.

use std::path::Path;
use std::sync::Arc;

use super::blueprint_file::FileWriter;
use super::blueprint_file::count_in_control_periods;
use super::network_file::NetworkFile;
use super::node::{Node, Value};
use super::sections::draft::{Channels, Draft, ReadContext};
use super::sections::{quadratic, top_level};
use super::source::NOWHERE;
use crate::error::{Error, Result};
use crate::model::{
    Constraint, Fault, Limit, LinearModel, Noise, Quantity, RISK, Role, Scenario, SignalKind, Signals, Structure,
};
use crate::numeric::{Matrix, Sparse, Vector};

/// The keys of a network file that say nothing of the plant.
const KEPT: [&str; 6] = ["control_period", "limits", "communication", "risk", "fault", "tolerate"];

#[derive(Clone)]
pub struct Blueprint {
    name: String,
    dt: f64,
    /// The user's own sections that are [`KEPT`]. They give times in seconds, so they suit a model with another tick.
    sections: Node,
    /// The signals of the original plant, of which a model keeps the measurements and the inputs.
    signals: Signals,
    structure: Structure,
    start: Sparse,
    /// F for the cost and for each further constraint, where the quantity is |F [y; u]|².
    factors: Vec<Matrix>,
    limits: Vec<(String, Limit)>,
    /// The risk of the original network, if that is to be used in place of the fitted model's own.
    risk: Option<Constraint>,
    writer: FileWriter,
}

impl Blueprint {
    /// The blueprint has those of the network's faults that are `kept`, but no trips, since a fitted model has no lines.
    pub fn new(file: &NetworkFile, kept: &dyn Fn(&Fault) -> bool) -> Result<Self> {
        let (scenario, original) = (&*file.scenario, file.settings());
        let mut sections = original.clone();
        sections.entries_mut().retain(|entry| KEPT.contains(&&*entry.key));
        let faults = original.tables("fault")?.iter().zip(&scenario.faults);
        let faults = faults.filter(|(_, fault)| !fault.is_trip() && kept(fault));
        sections.set("fault", Value::List(faults.map(|(table, _)| table.clone()).collect()));

        let further = || scenario.constraints.iter().filter(|constraint| constraint.name != RISK);
        let quantities = [("cost", &scenario.cost)].into_iter().chain(further().map(|own| (&*own.name, &own.quantity)));
        let factors = |(name, quantity): (&str, &Quantity)| {
            on_measurements(scenario, quantity).ok_or_else(|| {
                Error::input(format!(
                    "`{name}` weighs states that the measurements do not show, so no record can tell its value"
                ))
                .help("weigh only what is measured, or use `learn` with its default method")
            })
        };
        let mut signals = scenario.signals.clone();
        // A fitted model has no meter that integrates ACE, and no key of a [plant] could name the microgrids' other roles.
        if signals.has(Role::AceIntegral) {
            for kind in &mut signals.kinds {
                *kind =
                    if kind.role == Role::Frequency { SignalKind { bias: None, ..*kind } } else { SignalKind::UNKNOWN };
            }
        }
        let name = format!("{}, identified", scenario.name);
        let writer = FileWriter::new(file, &sections, &name)?;
        // The structure has the links already, and `"lines"` would mean something else without the lines.
        for communication in sections.entries_mut().iter_mut().filter(|entry| &*entry.key == "communication") {
            communication.entries_mut().retain(|entry| &*entry.key != "links");
        }
        Ok(Self {
            dt: scenario.dt,
            structure: scenario.structure.clone(),
            start: Sparse::from_dense(&scenario.start_gain().to_dense(&scenario.structure)),
            factors: quantities.map(factors).collect::<Result<_>>()?,
            limits: further().map(|constraint| (constraint.name.clone(), constraint.limit)).collect(),
            risk: None,
            name,
            sections,
            signals,
            writer,
        })
    }

    /// Prepares for a model whose tick is the `original` network's control period. The blueprint keeps that network's meter
    /// of the risk, if it has one, since the moments of the noise are taken as known.
    pub fn for_control(mut self, original: &Scenario) -> Self {
        self.dt = original.seconds(original.control_period);
        self.signals.limits.iter_mut().for_each(|[_, change]| *change = *change / original.dt * self.dt);
        self.writer.make_control_period_the_tick(self.dt, original);
        count_in_control_periods(&mut self.sections, original);
        let known = original.risk().map(|risk| &original.constraints[risk]).filter(|risk| !risk.quantity.is_held);
        self.risk = known.and_then(|risk| {
            let factors = Sparse::from_dense(&on_measurements(original, &risk.quantity)?);
            Some(Constraint { quantity: Quantity { factors, ..risk.quantity.clone() }, ..risk.clone() })
        });
        self
    }

    /// The network around x(t+1) = `dynamics` [x; u] + `noise` w + `drift`, whose first states are the measurements.
    pub fn with_model(&self, dynamics: &Matrix, noise: &Matrix, drift: Option<&Vector>) -> Result<NetworkFile> {
        let (states, outputs) = (dynamics.nrows(), self.signals.outputs);
        let (mut noise_input, mut noise) = (noise.clone(), vec![Noise::gaussian(1.0); noise.ncols()]);
        if let Some(drift) = drift {
            // The drift is a further disturbance, which is always one.
            noise_input = noise_input.insert_column(noise.len(), 0.0);
            noise_input.set_column(noise.len(), drift);
            noise.push(Noise { mean: 1.0, ..Noise::gaussian(0.0) });
        }
        let matrices =
            [dynamics.columns(0, states).into(), dynamics.columns(states, self.signals.inputs).into(), noise_input];
        let on_all_states = |factors: Matrix| factors.insert_columns(outputs, states - outputs, 0.0);
        let weights = self.factors.iter().cloned().map(on_all_states).map(|factors| factors.transpose() * factors);
        let weights = Vec::from_iter(weights);

        let model = LinearModel::discrete(matrices.each_ref().map(Sparse::from_dense), noise);
        let mut scenario = self.scenario_around(model, &weights)?;
        if let (Some(mut risk), Some(index)) = (self.risk.clone(), scenario.risk()) {
            risk.quantity.factors = Sparse::from_dense(&on_all_states(risk.quantity.factors.to_dense()));
            scenario.constraints[index] = risk;
        }
        Ok(self.writer.file(scenario, matrices, &weights, drift.is_some()))
    }

    /// The network around a plant that is nothing but noise. It shows all that does not depend on the model.
    pub fn blank(&self) -> Result<Arc<Scenario>> {
        let outputs = self.signals.outputs;
        let dynamics = Matrix::zeros(outputs, outputs + self.signals.inputs);
        Ok(self.with_model(&dynamics, &Matrix::identity(outputs, outputs), None)?.scenario)
    }

    /// The `weights` on [x; u] are those of the cost, and then of each further constraint.
    fn scenario_around(&self, mut model: LinearModel, weights: &[Matrix]) -> Result<Scenario> {
        let (states, outputs) = (model.states(), self.signals.outputs);
        let mut structure = self.structure.clone();
        structure.subsystems.iter_mut().for_each(|own| own.hidden.clear());
        structure.subsystems[0].hidden = (outputs..states).collect();
        model.assign_noise(&structure.owners());
        let quantity = |weight: &Matrix| quadratic::of_weight(weight, states, &structure, &self.sections);
        let constraint = |((name, limit), weight): (&(String, Limit), _)| {
            Ok(Constraint { name: name.clone(), quantity: quantity(weight)?, limit: *limit })
        };
        let constraints = self.limits.iter().zip(&weights[1..]).map(constraint).collect::<Result<Vec<_>>>()?;
        let free = structure.mask();
        let draft = Draft {
            load_steps: Vec::new(),
            cost: quantity(&weights[0])?,
            signals: self.signals_of(&model),
            start: self.start.clone(),
            channels: Channels::Named(Vec::new()),
            neighbours: structure.subsystems.iter().map(|own| own.hears.clone()).collect(),
            mask: Some(Matrix::from_fn(free.len(), outputs, |input, output| f64::from(free[input].contains(&output)))),
            plant: Arc::new(model),
            structure,
        };
        let obeys_limits = self.sections.get("limits").map_or(Ok(true), Node::flag)?;
        let context =
            ReadContext { root: &self.sections, dt: self.dt, obeys_limits, folder: Path::new(NOWHERE), admit: None };
        let mut scenario = top_level::complete(draft, self.name.clone(), &context)?;
        scenario.constraints.extend(constraints);
        Ok(scenario)
    }

    /// The model's hidden states belong to the first agent.
    fn signals_of(&self, model: &LinearModel) -> Signals {
        let (old, states) = (&self.signals, model.states());
        let known = |entry: usize| (old.labels[entry].clone(), old.kinds[entry]);
        let hidden = |number| (format!("{}.hidden{number}", self.structure.name(0)), SignalKind::UNKNOWN);
        let (labels, kinds): (Vec<_>, Vec<_>) = (0..old.outputs)
            .map(known)
            .chain((1..=states - old.outputs).map(hidden))
            .chain((old.states..old.states + old.inputs).map(known))
            .chain((1..=model.noise.len()).map(|number| (format!("w{number}"), SignalKind::UNKNOWN)))
            .unzip();
        Signals { states, weighed: 0..states, columns: (0..labels.len()).collect(), labels, kinds, ..old.clone() }
    }
}

/// The quantity's factors on [y; u], or `None` if it weighs more than those signals.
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
