//! An AC network as the agents and the reports see it: its states and their names, its cost, and its start gain.
//!
//! Frequencies and voltages are deviations from their nominal values, and powers are whole. So every consensus
//! controller is linear in these signals, wherever it brings the network to rest.

use super::network::{AcNetwork, Inverter};
use crate::model::quantity::Quantity;
use crate::model::signals::{Frequency, Role, SignalKind, Signals};
use crate::model::structure::Subsystem;
use crate::numeric::Sparse;

/// The states that each inverter has in the grid. The agent measures the first four.
#[derive(Clone, Copy)]
pub(super) enum State {
    Frequency,
    Voltage,
    Power,
    ReactivePower,
    Angle,
    /// What the inverter has added to the voltage's set-point, in order to rejoin its bus without a jump.
    SynchronisingOffset,
    BusVoltage,
    /// The four errors that the cost weighs. They are zero while the inverter is off the grid.
    FrequencyError,
    VoltageError,
    PowerError,
    ReactivePowerError,
}

const STATES: [(State, &str, Role, &str); 11] = [
    (State::Frequency, "frequency", Role::Frequency, "Hz"),
    (State::Voltage, "voltage", Role::Voltage, "V"),
    (State::Power, "power", Role::Generation, "W"),
    (State::ReactivePower, "reactive_power", Role::ReactivePower, "var"),
    (State::Angle, "angle", Role::OfGenerator, "rad"),
    (State::SynchronisingOffset, "synchronising_offset", Role::OfGenerator, "V"),
    (State::BusVoltage, "bus_voltage", Role::BusVoltage, "V"),
    (State::FrequencyError, "frequency_error", Role::OfGenerator, "Hz"),
    (State::VoltageError, "voltage_error", Role::VoltageError, "V"),
    (State::PowerError, "power_error", Role::PowerError, "W"),
    (State::ReactivePowerError, "reactive_power_error", Role::ReactivePowerError, "var"),
];
const INPUTS: [(&str, Role, &str); 2] =
    [("frequency_setpoint", Role::FrequencySetpoint, "Hz"), ("voltage_setpoint", Role::VoltageSetpoint, "V")];
const MEASURED: usize = 4;
/// A trajectory has so many of each inverter's first states.
const RECORDED: usize = 7;
/// The full model adds two integrators, an inductor and a capacitor to each inverter, each with a d and a q part.
pub(super) const INNER_STATES: usize = 8;

/// The start gain integrates over so many of the power filter's time constants, or of control periods if those are longer.
const START_TIME: f64 = 20.0;
/// Its integrators leak. They leave this many Hz for each Hz of the set-point, and this many V for each V.
const START_LEAKS: [f64; 2] = [0.02, 1.0];

/// The weights of the errors of frequency, voltage and both kinds of sharing, and of the set-points' movement.
pub type CostWeights = [f64; 5];

impl AcNetwork {
    /// The position of one of an inverter's states. The measured states of all inverters come first.
    #[inline(always)]
    pub(super) fn state(&self, inverter: usize, state: State) -> usize {
        match (state as usize).checked_sub(MEASURED) {
            None => MEASURED * inverter + state as usize,
            Some(hidden) => MEASURED * self.inverters.len() + (STATES.len() - MEASURED) * inverter + hidden,
        }
    }

    /// The full model's further states follow those of the phasor model.
    #[inline]
    pub fn states(&self, is_full: bool) -> usize {
        let count = self.inverters.len();
        STATES.len() * count + if is_full { INNER_STATES * count + 2 * self.branches.len() } else { 0 }
    }

    pub fn subsystems(&self, is_full: bool) -> Vec<Subsystem> {
        let subsystem = |inverter: usize| {
            let mut states = Vec::from_iter(STATES.map(|own| self.state(inverter, own.0)));
            let mut hidden = states.split_off(MEASURED);
            // No cost weighs the full model's further states, so it does not matter whose they are.
            hidden.extend((self.states(false)..self.states(is_full)).filter(|_| inverter == 0));
            Subsystem { states, hidden, inputs: vec![2 * inverter, 2 * inverter + 1], ..Subsystem::default() }
        };
        (0..self.inverters.len()).map(subsystem).collect()
    }

    /// The `channels` are the names of the disturbances.
    pub fn signals(&self, is_full: bool, channels: &[String]) -> Signals {
        let (count, states) = (self.inverters.len(), self.states(is_full));
        let further =
            |state| (format!("{}.inner{state}", self.inverters[0].name), SignalKind::new(Role::OfGenerator, ""));
        let (mut all, mut columns) = (Vec::from_iter((0..states).map(further)), Vec::new());
        for (number, Inverter { name, .. }) in self.inverters.iter().enumerate() {
            for (state, own, role, unit) in STATES {
                all[self.state(number, state)] = (format!("{name}.{own}"), SignalKind::new(role, unit));
            }
            columns.extend(STATES[..RECORDED].iter().map(|own| self.state(number, own.0)));
            columns.extend(all.len()..all.len() + INPUTS.len());
            all.extend(INPUTS.map(|(own, role, unit)| (format!("{name}.{own}"), SignalKind::new(role, unit))));
        }
        columns.extend(all.len()..all.len() + channels.len());
        all.extend(channels.iter().map(|name| (name.clone(), SignalKind::new(Role::Load, "W"))));
        let (labels, kinds) = all.into_iter().unzip();
        let frequency = |(number, own): (usize, &Inverter)| Frequency {
            name: own.name.clone(),
            state: self.state(number, State::FrequencyError),
            scale: 1.0,
        };
        Signals {
            states,
            inputs: INPUTS.len() * count,
            outputs: MEASURED * count,
            weighed: 0..MEASURED * count,
            limits: Vec::new(),
            labels,
            kinds,
            columns,
            frequencies: self.inverters.iter().enumerate().map(frequency).collect(),
        }
    }

    /// The terms of the set-points that an inverter has held in the last tick: Δf + m P, and ΔV + n Q.
    fn held_setpoints(&self, inverter: usize) -> [[(usize, f64); 2]; 2] {
        let (own, state) = (&self.inverters[inverter], |state| self.state(inverter, state));
        [
            [(state(State::Frequency), 1.0), (state(State::Power), own.droop_in_hertz())],
            [(state(State::Voltage), 1.0), (state(State::ReactivePower), own.voltage_droop)],
        ]
    }

    /// Each error is a share of the inverter's rating, or of what droop does at that rating. A set-point's movement is
    /// the share of that range which it would cover within the power filter's time.
    pub fn cost(&self, is_full: bool, weights: CostWeights) -> Quantity {
        let (states, roots) = (self.states(is_full), weights.map(f64::sqrt));
        let (mut entries, mut owners) = (Vec::new(), Vec::new());
        for (number, own) in self.inverters.iter().enumerate() {
            let sizes = [
                own.droop_in_hertz() * own.rating,
                own.voltage_droop * own.reactive_rating,
                own.rating,
                own.reactive_rating,
            ];
            let errors = [State::FrequencyError, State::VoltageError, State::PowerError, State::ReactivePowerError];
            for (kind, error) in errors.into_iter().enumerate() {
                entries.push((owners.len(), self.state(number, error), roots[kind] / sizes[kind]));
                owners.push(number);
            }
            for (kind, held) in self.held_setpoints(number).into_iter().enumerate() {
                let (term, factor) = (owners.len(), roots[4] * own.filter_time / self.dt / sizes[kind]);
                entries.push((term, states + 2 * number + kind, factor));
                entries.extend(held.map(|(state, weight)| (term, state, -weight * factor)));
                entries.extend((kind == 1).then(|| (term, self.state(number, State::SynchronisingOffset), factor)));
                owners.push(number);
            }
        }
        let factors = Sparse::new(owners.len(), states + 2 * self.inverters.len(), entries);
        Quantity { factors, slopes: vec![0.0; owners.len()], owners, is_held: false }
    }

    /// Each agent moves its set-points against its own errors, with no link. Commands change once in this `period`.
    pub fn start(&self, is_full: bool, period: f64) -> Sparse {
        let mut entries = Vec::new();
        for (number, own) in self.inverters.iter().enumerate() {
            let step = period / (START_TIME * own.filter_time.max(period));
            for (kind, [(error, _), (power, droop)]) in self.held_setpoints(number).into_iter().enumerate() {
                let (input, kept) = (2 * number + kind, 1.0 - step * START_LEAKS[kind]);
                entries.extend([(input, error, step - kept), (input, power, -kept * droop)]);
            }
        }
        Sparse::new(2 * self.inverters.len(), self.states(is_full), entries)
    }
}
