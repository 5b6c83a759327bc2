//! The agents' own states z, as further states of the loop. Their next values are further inputs v, so that one static gain closes it all:
//! [u; v] = −K [y; z]. The states of the larger model are y, then z, and then those that nobody measures.

use super::model::{Form, Model};
use crate::model::{Law, Role, Scenario, StructuredGain, Subsystem};
use crate::numeric::Matrix;

/// An entry of the larger gain, on one of the receiver's own signals, that counts only while a link delivers.
#[derive(Clone, Copy)]
pub struct GatedEntry {
    /// The link is given as [from, to].
    pub link: [usize; 2],
    pub input: usize,
    pub state: usize,
    pub gain: f64,
    /// Whether the signal is as old as the link's message.
    pub is_delayed: bool,
}

pub struct EnlargedLoop {
    pub model: Model,
    pub k: Matrix,
    /// The first parts have each agent's y and u. The rest have each agent's z and v.
    pub parts: Vec<Subsystem>,
    pub gated: Vec<GatedEntry>,
}

impl EnlargedLoop {
    /// The `gain` must have laws.
    pub fn new(model: &Model, scenario: &Scenario, gain: &StructuredGain) -> Self {
        let (subsystems, laws) = (&scenario.structure.subsystems, &gain.laws);
        let ((size, inputs), outputs) = (model.b.shape(), model.outputs);
        let mut parts = subsystems.clone();
        let mut added = 0;
        for law in laws {
            let own = added..added + law.states();
            let [states, inputs] = [outputs, inputs].map(|first| own.clone().map(|state| first + state).collect());
            parts.push(Subsystem { states, inputs, ..Subsystem::default() });
            added = own.end;
        }
        let own_part = |agent: usize| &parts[subsystems.len() + agent];
        let sources = |agent: usize| subsystems[agent].states.iter().chain(&own_part(agent).states).copied();

        let (mut k, mut gated) = (Matrix::zeros(inputs + added, outputs + added), Vec::new());
        for (to, (subsystem, law)) in subsystems.iter().zip(laws).enumerate() {
            let rows = Vec::from_iter(subsystem.inputs.iter().chain(&own_part(to).inputs).copied());
            let mut subtract = |block: &Matrix, columns: &mut dyn Iterator<Item = usize>| {
                for (column, values) in columns.zip(block.column_iter()) {
                    rows.iter().zip(&values).for_each(|(&row, value)| k[(row, column)] -= value);
                }
            };
            subtract(&law.on_states, &mut own_part(to).states.iter().copied());
            let mut first = 0;
            for (port, (&from, block)) in subsystem.hears.iter().zip(&law.on_heard).enumerate() {
                let (length, width) = (law.length(port), laws[from].measurements());
                let on_measurement = gain.rows[to].columns(first, width).into_owned().resize(rows.len(), length, 0.0);
                subtract(&((block.columns(0, length) - on_measurement) * &laws[from].message), &mut sources(from));
                let mut gate = |block: Matrix, states: &mut dyn Iterator<Item = usize>, is_delayed| {
                    for (state, values) in states.zip(block.column_iter()) {
                        let entries = rows.iter().zip(&values).filter(|(_, value)| **value != 0.0);
                        gated.extend(entries.map(|(&input, value)| GatedEntry {
                            link: [from, to],
                            input,
                            state,
                            gain: -value,
                            is_delayed,
                        }));
                    }
                };
                gate(block.columns(length, law.states()).into(), &mut own_part(to).states.iter().copied(), false);
                if let Some(on_own) = law.on_own.get(port) {
                    gate(on_own * &law.message, &mut sources(to), law.delays_own && from != to);
                }
                first += width;
            }
        }

        let mut a = model.a.clone().insert_rows(outputs, added, 0.0).insert_columns(outputs, added, 0.0);
        let mut b = model.b.clone().insert_rows(outputs, added, 0.0).resize_horizontally(inputs + added, 0.0);
        b.view_mut((outputs, inputs), (added, added)).fill_with_identity();
        // This matrix takes the larger model's states to those that the cost weighs.
        let mut weighed = Matrix::identity(size, size).insert_columns(outputs, added, 0.0);
        for (agent, law) in laws.iter().enumerate() {
            let Some(position) = scenario.measurement(agent, Role::AceIntegral) else { continue };
            // A meter's ∫ACE that no agent uses would wander for ever. Any sum that the agent sends in its place is weighed instead.
            let integral = subsystems[agent].states[position];
            if law.integrator.is_some() && k.column(integral).amax() == 0.0 {
                a.column_mut(integral).fill(0.0);
                sources(agent)
                    .zip(&law.message.row(position))
                    .for_each(|(state, &weight)| weighed[(integral, state)] = weight);
                weighed[(integral, integral)] = 0.0;
            }
        }
        let form = |Form { q, r, n, linear }: &Form| Form {
            q: weighed.transpose() * q * &weighed,
            r: r.clone().resize(inputs + added, inputs + added, 0.0),
            n: (weighed.transpose() * n).resize_horizontally(inputs + added, 0.0),
            linear: weighed.tr_mul(linear),
        };
        let noise_input = model.noise_input.clone().insert_rows(outputs, added, 0.0);
        let model = Model {
            a,
            b,
            outputs: outputs + added,
            w: &noise_input * noise_input.transpose(),
            drift: model.drift.clone().insert_rows(outputs, added, 0.0),
            noise_input,
            forms: model.forms.iter().map(form).collect(),
            conserved: model.conserved.iter().map(|sum| sum.clone().insert_rows(outputs, added, 0.0)).collect(),
        };
        Self { model, k, parts, gated }
    }
}

/// The agents' laws, as a fixed part of the larger gain. A plain K acts on any sum of ACE in place of the meter's ∫ACE.
pub struct SampledIntegrators {
    fixed: Matrix,
    /// The state on which each column of K acts.
    pub states: Vec<usize>,
}

impl SampledIntegrators {
    /// `zero` is the loop of the agents' `laws` under a K of zero.
    pub fn new(zero: &EnlargedLoop, laws: &[Law], scenario: &Scenario) -> Self {
        let (agents, mut states) = (scenario.structure.subsystems.len(), Vec::from_iter(0..scenario.signals.outputs));
        for area in scenario.control_areas() {
            let law = &laws[area.agent];
            if let (Some(meter), Some(sum)) = (area.integral, law.integrator)
                && law.message[(meter, meter)] == 0.0
            {
                states[scenario.structure.subsystems[area.agent].states[meter]] =
                    zero.parts[agents + area.agent].states[sum];
            }
        }
        Self { fixed: zero.k.clone(), states }
    }

    pub fn enlarged(&self, k: &Matrix) -> Matrix {
        let mut enlarged = self.fixed.clone();
        for (&state, column) in self.states.iter().zip(k.column_iter()) {
            column.iter().enumerate().for_each(|(input, entry)| enlarged[(input, state)] += entry);
        }
        enlarged
    }
}
