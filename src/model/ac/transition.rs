//! One tick of an AC network in a pack of rollouts, by the classical Runge–Kutta method.

use std::sync::Arc;

use super::equations::{Circuit, Equations};
use super::network::AcNetwork;
use super::signals::State;
use super::topology::Topology;
use crate::model::plant::Transition;
use crate::model::tick::Tick;
use crate::numeric::{InstructionSet, PACK, Pack, dispatch};

/// Each stage has its weight in the step, and the share of the step after which the next stage is taken.
const STAGES: [[f64; 2]; 4] = [[1.0 / 6.0, 0.5], [1.0 / 3.0, 0.5], [1.0 / 3.0, 1.0], [1.0 / 6.0, 0.0]];

pub struct AcTransition {
    pub network: Arc<AcNetwork>,
    pub is_full: bool,
    pub substeps: usize,
    /// Each topology, with the tick from which it holds.
    pub topologies: Vec<(Tick, Topology)>,
    pub first_state: Vec<f64>,
    pub level: InstructionSet,
}

impl Transition for AcTransition {
    fn step(&self, tick: Tick, signals: &[Pack], next: &mut [Pack]) {
        dispatch!(self.level, _simd => self.advance(tick, signals, next));
    }

    fn first_state(&self) -> Option<&[f64]> {
        Some(&self.first_state)
    }
}

impl AcTransition {
    fn equations(&self, tick: Tick) -> Equations<'_> {
        let topology = &self.topologies[self.topologies.partition_point(|own| own.0 <= tick) - 1].1;
        Equations { network: &self.network, topology, is_full: self.is_full }
    }

    #[inline(always)]
    fn advance(&self, tick: Tick, signals: &[Pack], next: &mut [Pack]) {
        let (network, equations, then) = (&*self.network, self.equations(tick), self.equations(tick + 1));
        let (count, length) = (equations.variables(), network.dt / self.substeps as f64);
        let mut room = vec![Pack::default(); 4 * count];
        let (variables, rest) = room.split_at_mut(count);
        let (trial, rest) = rest.split_at_mut(count);
        let (reached, rates) = rest.split_at_mut(count);
        for (variable, value) in variables.iter_mut().enumerate() {
            *value = signals[equations.state_of(variable)];
        }
        let mut held = signals[next.len()..].to_vec();
        for inverter in 0..network.inverters.len() {
            let offset = network.state(inverter, State::SynchronisingOffset);
            (next[offset], held[2 * inverter + 1]) = (signals[offset], held[2 * inverter + 1] + signals[offset]);
        }

        let mut circuit = equations.circuit();
        equations.connect(&held, &mut circuit);
        trial.copy_from_slice(variables);
        reached.copy_from_slice(variables);
        // The last round only finds the voltages at the end of the tick. One loop keeps the inlined code short.
        for round in 0.. {
            equations.solve(trial, &held, &mut circuit);
            if round == STAGES.len() * self.substeps {
                break;
            }
            equations.rates(trial, &circuit, rates);
            let [weight, lead] = STAGES[round % STAGES.len()];
            for variable in 0..count {
                reached[variable] = reached[variable] + rates[variable] * (weight * length);
                if lead == 0.0 {
                    variables[variable] = reached[variable];
                }
                trial[variable] = variables[variable] + rates[variable] * (lead * length);
            }
        }
        for inverter in 0..network.inverters.len() {
            if then.topology.is_closed[inverter] && !equations.topology.is_closed[inverter] {
                self.synchronise(inverter, &circuit, variables, &mut held, next);
            }
        }
        then.observe(variables, &held, &circuit, next);
    }

    /// An inverter rejoins with the angle and the voltage of its bus. On a dead bus it keeps its own.
    #[cold]
    fn synchronise(
        &self,
        inverter: usize,
        circuit: &Circuit<Pack>,
        variables: &mut [Pack],
        held: &mut [Pack],
        next: &mut [Pack],
    ) {
        let (network, own) = (&*self.network, &self.network.inverters[inverter]);
        let (bus, reactive_power) = (circuit.voltages[own.bus], variables[2 * network.inverters.len() + inverter]);
        for lane in (0..PACK).filter(|&lane| bus.re.0[lane] != 0.0 || bus.im.0[lane] != 0.0) {
            variables[inverter].0[lane] = bus.im.0[lane].atan2(bus.re.0[lane]);
            let setpoint = bus.magnitude().0[lane] - network.voltage + own.voltage_droop * reactive_power.0[lane];
            let earlier = std::mem::replace(&mut held[2 * inverter + 1].0[lane], setpoint);
            next[network.state(inverter, State::SynchronisingOffset)].0[lane] += setpoint - earlier;
        }
    }
}
