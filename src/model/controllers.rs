//! The controllers that people compare with, and the ways to integrate ACE, each as a [`Law`].

use std::borrow::Cow;

use super::area::{ACE_INTEGRAL, Area, FREQUENCY, TIE_FLOW};
use super::gain::StructuredGain;
use super::law::{Law, Tracking};
use super::microgrids::Microgrids;
use super::scenario::Scenario;
use super::unit::{Unit, UnitCommand};
use crate::numeric::Sparse;

/// u = −kp · ACE − ki · ∫ACE − kd · dACE/dt, as [kp, ki, kd].
pub type Pid = [f64; 3];

fn ace(area: &Area) -> [(usize, f64); 2] {
    [(FREQUENCY, area.profile.bias), (TIE_FLOW, 1.0)]
}

/// With gains for each input of the plant.
pub fn pid_gain(scenario: &Scenario, microgrids: &Microgrids, gains: &[Pid]) -> StructuredGain {
    let (structure, period) = (&scenario.structure, scenario.seconds(scenario.control_period));
    // The state is ACE behind the filter, and `rate` × its lag is exact for a ramp.
    let taken = 1.0 - (-period / scenario.controller.derivative_filter).exp();
    let (rate, mut entries) = (taken / period, Vec::new());
    let mut laws = structure.idle_laws(&vec![[1, 0]; microgrids.areas.len()], scenario.control_period);
    for (agent, (area, law)) in microgrids.areas.iter().zip(&mut laws).enumerate() {
        let filter = law.inputs();
        law.on_states[(filter, 0)] = 1.0 - taken;
        ace(area)
            .iter()
            .for_each(|&(column, weight)| law.on_heard[structure.own_port(agent)][(filter, column)] = taken * weight);
        for (row, input) in area.inputs.clone().enumerate() {
            let [kp, ki, kd] = gains[input];
            entries.extend(ace(area).map(|(which, weight)| (input, area.state(which), (kp + kd * rate) * weight)));
            entries.push((input, area.state(ACE_INTEGRAL), ki));
            law.on_states[(row, 0)] = kd * rate;
        }
    }
    let k = Sparse::new(microgrids.inputs(), microgrids.states(), entries);
    StructuredGain { laws, ..StructuredGain::from_entries(structure, &k) }
}

/// Distributed-averaging PI (Simpson-Porco and others, IEEE Trans. Ind. Electron. 62(11), 2015). Each agent sends its Ω, and
///
/// ```text
/// u = Ω / droop,    time · dΩ/dt = −Δf − coupling · Σ (Ω − the neighbour's Ω)
/// ```
pub fn dapi_gain(scenario: &Scenario, microgrids: &Microgrids, [time, coupling]: [f64; 2]) -> StructuredGain {
    let (structure, step) = (&scenario.structure, scenario.seconds(scenario.control_period) / time);
    let mut laws = structure.idle_laws(&vec![[1, 1]; microgrids.areas.len()], scenario.control_period);
    for (agent, (area, law)) in microgrids.areas.iter().zip(&mut laws).enumerate() {
        let (omega, units) = (law.inputs(), area.profile.units());
        let own_stiffnesses = units.iter().filter(|unit| unit.has_own_input()).map(|unit| unit.stiffness);
        law.on_states[(0, 0)] = area.profile.stiffness() - own_stiffnesses.clone().sum::<f64>();
        (1..).zip(own_stiffnesses).for_each(|(row, stiffness)| law.on_states[(row, 0)] = stiffness);
        (law.on_states[(omega, 0)], law.integrator) = (1.0, Some(0));
        for (port, block) in law.on_heard.iter_mut().enumerate() {
            let own = block.ncols() - 1;
            match port == structure.own_port(agent) {
                true => block[(omega, FREQUENCY)] = -step,
                false => (block[(omega, own - 1)], block[(omega, own)]) = (step * coupling, -step * coupling),
            }
        }
    }
    StructuredGain { laws, ..StructuredGain::zero(structure) }
}

impl Scenario {
    /// The `gain` with the integrator that the network asks for, as in a loop without limits.
    pub fn with_integrator<'a>(&self, gain: &'a StructuredGain) -> Cow<'a, StructuredGain> {
        let Some(microgrids) = self.microgrids.as_ref().filter(|_| self.controller.is_sampled) else {
            return Cow::Borrowed(gain);
        };
        let (mut gain, period) = (self.with_laws(gain), self.seconds(self.control_period));
        for (agent, (area, law)) in
            microgrids.areas.iter().zip(&mut gain.laws).enumerate().filter(|(_, (_, law))| law.integrator.is_none())
        {
            let state = add_to_integral(law);
            (law.message[(ACE_INTEGRAL, ACE_INTEGRAL)], law.integrator) = (0.0, Some(state));
            let (row, own) = (law.inputs() + state, &mut law.on_heard[self.structure.own_port(agent)]);
            ace(area).iter().for_each(|&(column, weight)| own[(row, column)] = period * weight);
        }
        Cow::Owned(gain)
    }

    /// The same with any anti-windup too, as the agents run it in a test.
    pub fn as_run<'a>(&self, gain: &'a StructuredGain) -> Cow<'a, StructuredGain> {
        let gain = self.with_integrator(gain);
        let Some((microgrids, time)) = self.microgrids.as_ref().zip(self.controller.anti_windup) else { return gain };
        let (mut gain, period) = (self.with_laws(&gain), self.seconds(self.control_period));
        for (area, law) in microgrids.areas.iter().zip(&mut gain.laws) {
            let ([least, most], ramp) = useful_signal(area);
            if [least, most, ramp].iter().any(|limit| limit.is_finite()) {
                // The meter's integral is out of the agent's reach, so it keeps a correction to that.
                let state = law.integrator.unwrap_or_else(|| add_to_integral(law));
                law.tracking = Some(Tracking {
                    state,
                    share: (period / time).min(1.0),
                    range: [least, most],
                    ramp: ramp * period,
                });
            }
        }
        Cow::Owned(gain)
    }

    /// What the agents run under a controller of the user's own, which sets their states too.
    pub fn steered_gain(&self) -> StructuredGain {
        let counts = vec![[self.controller.sends; 2]; self.structure.subsystems.len()];
        let laws = if self.controller.sends > 0 { self.structure.idle_laws(&counts, 1) } else { Vec::new() };
        StructuredGain { laws, ..StructuredGain::zero(&self.structure) }
    }

    fn with_laws(&self, gain: &StructuredGain) -> StructuredGain {
        let idle = || self.structure.idle_laws(&vec![[0, 0]; gain.rows.len()], self.control_period);
        StructuredGain { rows: gain.rows.clone(), laws: if gain.laws.is_empty() { idle() } else { gain.laws.clone() } }
    }
}

/// Adds a state, and adds that to the ∫ACE which the agent uses and sends.
fn add_to_integral(law: &mut Law) -> usize {
    let (column, state) = (law.message.ncols(), law.add_state());
    law.message[(ACE_INTEGRAL, column)] = 1.0;
    state
}

/// The range of the AGC signal and its fastest change in a second, beyond which it is cut off or no unit can follow it.
fn useful_signal(area: &Area) -> ([f64; 2], f64) {
    let follows = |unit: &&Unit| matches!(unit.command, UnitCommand::Share(share) if share > 0.0);
    let widest = |limit: fn(&Unit) -> f64| {
        let limits = area.profile.units().iter().filter(follows).map(|unit| limit(unit).abs() / unit.share());
        limits.reduce(f64::max).unwrap_or(f64::INFINITY)
    };
    let [down, up] = [widest(|unit| unit.limits.range[0]), widest(|unit| unit.limits.range[1])]
        .map(|size| size.min(area.profile.control_limit));
    ([-down, up], widest(|unit| unit.limits.rate).min(area.profile.ramp_limit))
}
