//! The consensus controllers, for a plant that has a droop. In both, each agent integrates
//!
//! ```text
//! d(set-point)/dt = −its local error − Σ weight · (its shared value − the neighbour's)
//! ```
//!
//! once for the frequency, and once more if it controls a voltage. They differ only in those two terms.

use super::gain::StructuredGain;
use super::law::{Averaging, Law};
use super::plant::Ratings;
use super::scenario::Scenario;
use super::signals::Role;

/// Distributed-averaging PI (Simpson-Porco and others, IEEE Trans. Ind. Electron. 62(11), 2015). Each agent sends Ω.
///
/// ```text
/// time · dΩ/dt         = −Δf − coupling · Σ (Ω − the neighbour's)
/// voltage_time · de/dt = −regulation · ΔV − reactive_coupling · Σ (Q / rating − the neighbour's)
/// ```
#[derive(Clone)]
pub struct Dapi {
    pub time: f64,
    pub coupling: f64,
    pub voltage_time: f64,
    /// Each agent has its own.
    pub regulation: Vec<f64>,
    pub reactive_coupling: f64,
}

/// Leader–follower consensus, after Bidram and others (IEEE Trans. Power Syst. 28(3), 2013). With the droops m and n,
///
/// ```text
/// dΩ/dt = −pinning · frequency_gain · Δf − Σ (frequency_gain · Δf + power_gain · m P − the neighbour's)
/// de/dt = −pinning · voltage_gain · ΔV − Σ (voltage_gain · ΔV + reactive_gain · n Q − the neighbour's)
/// ```
pub struct Pinned {
    /// Each agent has its own. It is zero for one that does not know the references.
    pub pinning: Vec<f64>,
    pub frequency_gain: f64,
    pub power_gain: f64,
    pub voltage_gain: f64,
    pub reactive_gain: f64,
}

/// The two terms of one set-point's change in a control period. Each lists entries of the agent's message, with factors.
struct Integrator {
    local: Vec<(usize, f64)>,
    shared: Vec<(usize, f64)>,
}

impl Dapi {
    /// By default, a reactive power that is a whole rating too high weighs as much as the voltage that droop takes for it.
    pub fn new(scenario: &Scenario, time: f64, coupling: f64) -> Self {
        let agents = scenario.structure.subsystems.len();
        let ranges = (0..agents)
            .filter_map(|agent| scenario.plant.ratings(agent))
            .map(|own| own.voltage_droop * own.reactive_power);
        let reactive_coupling = coupling * ranges.sum::<f64>() / agents as f64;
        Self { time, coupling, voltage_time: time, regulation: vec![1.0; agents], reactive_coupling }
    }

    pub fn gain(&self, scenario: &Scenario, averaging: &Averaging) -> StructuredGain {
        let period = scenario.seconds(scenario.control_period);
        let (step, voltage_step) = (period / self.time, period / self.voltage_time);
        let integrators = |agent: usize| {
            let (measured, omega) =
                (|role| scenario.measurement(agent, role), scenario.structure.subsystems[agent].states.len());
            let of_frequency = Integrator {
                local: vec![(measured(Role::Frequency)?, step)],
                shared: vec![(omega, step * self.coupling)],
            };
            let of_voltage = |ratings: Ratings| {
                Some(Integrator {
                    local: vec![(measured(Role::Voltage)?, voltage_step * self.regulation[agent])],
                    shared: vec![(
                        measured(Role::ReactivePower)?,
                        voltage_step * self.reactive_coupling / ratings.reactive_power,
                    )],
                })
            };
            Some([of_frequency].into_iter().chain(scenario.plant.ratings(agent).and_then(of_voltage)).collect())
        };
        consensus_gain(scenario, averaging, 1, &integrators)
    }
}

impl Pinned {
    pub fn gain(&self, scenario: &Scenario, averaging: &Averaging) -> StructuredGain {
        let period = scenario.seconds(scenario.control_period);
        let integrators = |agent: usize| {
            let integrator = |[error, power]: [Role; 2], [on_error, on_power]: [f64; 2]| {
                let (error, power) = (scenario.measurement(agent, error)?, scenario.measurement(agent, power)?);
                Some(Integrator {
                    local: vec![(error, period * on_error * self.pinning[agent])],
                    shared: vec![(error, period * on_error), (power, period * on_power)],
                })
            };
            let stiffness = scenario.plant.droop(agent)?.stiffness;
            let on_power = if stiffness > 0.0 { self.power_gain / stiffness } else { 0.0 };
            let of_frequency = integrator([Role::Frequency, Role::Generation], [self.frequency_gain, on_power])?;
            let of_voltage = scenario.plant.ratings(agent).and_then(|ratings| {
                integrator(
                    [Role::Voltage, Role::ReactivePower],
                    [self.voltage_gain, self.reactive_gain * ratings.voltage_droop],
                )
            });
            Some([of_frequency].into_iter().chain(of_voltage).collect())
        };
        consensus_gain(scenario, averaging, 0, &integrators)
    }
}

/// Each agent has a state for each of its `integrators`, of which the first few are `sent`.
fn consensus_gain(
    scenario: &Scenario,
    averaging: &Averaging,
    sent: usize,
    integrators: &dyn Fn(usize) -> Option<Vec<Integrator>>,
) -> StructuredGain {
    let structure = &scenario.structure;
    let all = Vec::from_iter((0..structure.subsystems.len()).map(|agent| integrators(agent).unwrap_or_default()));
    let mut laws = scenario.idle_laws([all.iter().map(Vec::len).fold(1, usize::max), sent]);
    for (agent, law) in laws.iter_mut().enumerate() {
        law.delays_own = averaging.delays_own;
        for (state, own) in all[agent].iter().enumerate() {
            let row = law.inputs() + state;
            law.on_states[(row, state)] = 1.0;
            for (port, &other) in structure.subsystems[agent].hears.iter().enumerate() {
                if other == agent {
                    own.local.iter().for_each(|&(entry, factor)| law.on_heard[port][(row, entry)] = -factor);
                    continue;
                }
                let weight = averaging
                    .weights
                    .as_ref()
                    .map_or(1.0, |listed| listed.get(&[other, agent]).copied().unwrap_or(0.0));
                for &(entry, factor) in all[other].get(state).map_or(&[][..], |heard| &heard.shared) {
                    law.on_heard[port][(row, entry)] = weight * factor;
                }
                own.shared.iter().for_each(|&(entry, factor)| set_own_term(law, port, (row, entry), -weight * factor));
            }
        }
        match scenario.plant.droop(agent) {
            _ if scenario.plant.ratings(agent).is_some() => command_next_states(law),
            Some(droop) => {
                droop.by_input.iter().enumerate().for_each(|(row, &stiffness)| law.on_states[(row, 0)] = stiffness);
                law.integrator = Some(0);
            }
            None => {}
        }
    }
    StructuredGain { laws, ..StructuredGain::zero(structure) }
}

/// A term in a state that is not delayed stays in `on_heard`, which is where gain files have always had it.
fn set_own_term(law: &mut Law, port: usize, (row, entry): (usize, usize), factor: f64) {
    let length = law.length(port);
    match entry.checked_sub(law.measurements()).filter(|_| !law.delays_own) {
        Some(state) => law.on_heard[port][(row, length + state)] = factor,
        None => law.own_block(port)[(row, entry)] = factor,
    }
}

/// An inverter's two commands are its two set-points, which it takes in the very tick in which they move.
fn command_next_states(law: &mut Law) {
    let inputs = law.inputs();
    for matrix in law.on_heard.iter_mut().chain(&mut law.on_own).chain([&mut law.on_states]) {
        let next = matrix.rows(inputs, inputs).into_owned();
        matrix.rows_mut(0, inputs).copy_from(&next);
    }
}
