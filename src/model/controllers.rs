//! The controllers that people compare with, and the ways to integrate ACE. They find their signals by role, in any plant.

use std::borrow::Cow;

use super::gain::StructuredGain;
use super::law::{Law, Tracking};
use super::plant::CommandLimits;
use super::scenario::Scenario;
use super::signals::Role;
use crate::error::{Error, Result};
use crate::numeric::Sparse;

/// The gains of u = −kp · ACE − ki · ∫ACE.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct PiPair {
    pub kp: f64,
    /// The integral gain is in 1/s.
    pub ki: f64,
}

/// The gains [kp, ki, kd] of u = −kp · ACE − ki · ∫ACE − kd · dACE/dt.
pub type Pid = [f64; 3];

/// For each input of the plant, the directions in which its row of K may change. A direction lists states, each with a
/// factor. No two directions of one input have a state in common.
pub type Directions = Vec<Vec<Vec<(usize, f64)>>>;

/// An agent that can form its area control error, ACE = bias · Δf + ΔP_tie.
pub struct ControlArea {
    pub agent: usize,
    /// The input of the plant that takes the AGC signal.
    pub input: usize,
    /// The position of each term of ACE among the agent's measurements, and its weight.
    pub ace: Vec<(usize, f64)>,
    /// The position of ∫ACE among them, if the plant has a meter for it. Otherwise the agent must sum ACE itself.
    pub integral: Option<usize>,
}

impl Scenario {
    pub fn control_area(&self, agent: usize) -> Option<ControlArea> {
        let own = &self.structure.subsystems[agent];
        let frequency = self.measurement(agent, Role::Frequency)?;
        let kind = self.signals.kinds[own.states[frequency]];
        let mut ace = vec![(frequency, kind.bias? * kind.scale)];
        ace.extend(self.measurement(agent, Role::TieFlow).map(|tie_flow| (tie_flow, 1.0)));
        Some(ControlArea {
            agent,
            input: *own.inputs.first()?,
            ace,
            integral: self.measurement(agent, Role::AceIntegral),
        })
    }

    pub fn control_areas(&self) -> Vec<ControlArea> {
        (0..self.structure.subsystems.len()).filter_map(|agent| self.control_area(agent)).collect()
    }

    /// Says what the plant lacks, if the `controller` cannot act on its area control errors.
    pub fn require_control_areas(&self, controller: &str) -> Result<Vec<ControlArea>> {
        let areas = self.control_areas();
        if areas.is_empty() {
            let missing = match (self.signals.has(Role::Frequency), self.signals.has(Role::TieFlow)) {
                (true, true) => "`bias`",
                (true, false) => "`tie_flows` and `bias`",
                (false, true) => "`frequencies` and `bias`",
                (false, false) => "`frequencies`, `tie_flows` and `bias`",
            };
            let message = format!("{controller} needs microgrids, or a plant that has area control errors");
            return Err(Error::input(message).help(format!("give the [plant] its {missing}")));
        }
        let mask = self.structure.mask();
        for ControlArea { agent, input, ace, .. } in &areas {
            let mut states = ace.iter().map(|term| self.structure.subsystems[*agent].states[term.0]);
            if let Some(state) = states.find(|state| !mask[*input].contains(state)) {
                let message = format!("{controller} needs a gain on `{}`", self.signals.labels[state]);
                return Err(Error::input(message).help("free that entry in `plant.mask`"));
            }
        }
        Ok(areas)
    }

    /// PI control of each AGC signal, from one pair for each control area or one for all. Other inputs stay at zero.
    pub fn pi_gain(&self, pairs: &[PiPair]) -> StructuredGain {
        let mut gains = vec![Pid::default(); self.signals.inputs];
        for (area, pair) in self.control_areas().iter().zip(pairs.iter().cycle()) {
            gains[area.input] = [pair.kp, pair.ki, 0.0];
        }
        self.ace_feedback(&gains, false)
    }

    /// Reads each control area's pair back from a PI `gain`, on a plant that meters ∫ACE.
    pub fn pi_pairs(&self, gain: &StructuredGain) -> Vec<PiPair> {
        let pair = |ControlArea { agent, ace, integral, .. }: ControlArea| {
            let first: usize = self.structure.widths(agent)[..self.structure.own_port(agent)].iter().sum();
            let (entry, (term, weight)) =
                (|measured: usize| gain.rows[agent][(0, first + measured)], ace[ace.len() - 1]);
            PiPair { kp: entry(term) / weight, ki: integral.map_or(0.0, entry) }
        };
        self.control_areas().into_iter().map(pair).collect()
    }

    /// The directions in K that tuning a PI controller may take. A plant that has no meter for ∫ACE has the entries of
    /// its start gain instead.
    pub fn pi_directions(&self) -> Directions {
        let mut directions = vec![Vec::new(); self.signals.inputs];
        if !self.signals.has(Role::AceIntegral) {
            self.start.entries().for_each(|(input, state, _)| directions[input].push(vec![(state, 1.0)]));
            return directions;
        }
        for ControlArea { agent, input, ace, integral } in self.control_areas() {
            let measured = &self.structure.subsystems[agent].states;
            directions[input].push(ace.iter().map(|&(term, weight)| (measured[term], weight)).collect());
            directions[input].extend(integral.map(|integral| vec![(measured[integral], 1.0)]));
        }
        directions
    }

    /// The free entries of K that a gain may add to the `baseline`, with or without those that need links.
    pub fn directions_beside(&self, baseline: &StructuredGain, uses_links: bool) -> Directions {
        let owners = self.structure.owners();
        // A second integrator would work against that of a controller such as DAPI.
        let integrates_already = |state: usize| {
            self.signals.kinds[state].role == Role::AceIntegral
                && baseline.laws.get(owners[state]).is_some_and(|law| law.integrator.is_some())
        };
        let of_input = |(input, states): (usize, Vec<usize>)| {
            let is_heard = |state: &usize| uses_links || owners[*state] == owners[self.signals.states + input];
            states
                .into_iter()
                .filter(is_heard)
                .filter(|&state| !integrates_already(state))
                .map(|state| vec![(state, 1.0)])
                .collect()
        };
        self.structure.mask().into_iter().enumerate().map(of_input).collect()
    }

    /// PID control, with gains for each input of the plant.
    pub fn pid_gain(&self, gains: &[Pid]) -> StructuredGain {
        self.ace_feedback(gains, true)
    }

    fn ace_feedback(&self, gains: &[Pid], has_derivative: bool) -> StructuredGain {
        let (structure, period) = (&self.structure, self.seconds(self.control_period));
        // The filter's state is ACE behind a lag, and `rate` times their difference is the exact slope of a ramp.
        let taken = 1.0 - (-period / self.controller.derivative_filter).exp();
        let rate = taken / period;
        let mut laws = self.idle_laws([usize::from(has_derivative), 0]);
        let mut entries = Vec::new();
        for area in self.control_areas() {
            let (own, law) = (&structure.subsystems[area.agent], &mut laws[area.agent]);
            if has_derivative {
                law.on_states[(own.inputs.len(), 0)] = 1.0 - taken;
                self.feed_ace(&area, law, 0, taken);
            }
            if area.integral.is_none() {
                let sum = law.add_state();
                law.integrator = Some(sum);
                self.feed_ace(&area, law, sum, period);
            }
            for (row, &input) in own.inputs.iter().enumerate() {
                let [kp, ki, kd] = gains[input];
                entries.extend(
                    area.ace.iter().map(|&(term, weight)| (input, own.states[term], (kp + kd * rate) * weight)),
                );
                entries.extend(area.integral.map(|integral| (input, own.states[integral], ki)));
                if let Some(sum) = law.integrator {
                    law.on_states[(row, sum)] = -ki;
                }
                if has_derivative {
                    law.on_states[(row, 0)] = kd * rate;
                }
            }
        }
        if laws.iter().all(|law| law.states() == 0) {
            laws.clear();
        }
        let k = Sparse::new(self.signals.inputs, self.signals.states, entries);
        StructuredGain { laws, ..StructuredGain::from_entries(structure, &k) }
    }

    /// Makes each update add `factor` times ACE to one of the agent's states.
    fn feed_ace(&self, area: &ControlArea, law: &mut Law, state: usize, factor: f64) {
        let row = law.inputs() + state;
        for &(term, weight) in &area.ace {
            law.on_heard[self.structure.own_port(area.agent)][(row, term)] = factor * weight;
        }
    }

    /// The `gain` with the integrator that the network asks for, as in a loop without limits.
    pub fn with_integrator<'a>(&self, gain: &'a StructuredGain) -> Cow<'a, StructuredGain> {
        if !self.controller.is_sampled {
            return Cow::Borrowed(gain);
        }
        let mut gain = self.with_laws(gain);
        for area in self.control_areas() {
            let law = &mut gain.laws[area.agent];
            let (Some(integral), None) = (area.integral, law.integrator) else { continue };
            let sum = add_to_integral(law, integral);
            law.message[(integral, integral)] = 0.0;
            law.integrator = Some(sum);
            self.feed_ace(&area, law, sum, self.seconds(self.control_period));
        }
        Cow::Owned(gain)
    }

    /// The `gain` with that integrator and any anti-windup, as the agents run it in a test.
    pub fn as_run<'a>(&self, gain: &'a StructuredGain) -> Cow<'a, StructuredGain> {
        self.with_anti_windup(self.with_integrator(gain))
    }

    /// The `gain` as the agents run it in the rollouts of learning, where the grid keeps any sum of ACE for them.
    pub fn as_learned<'a>(&self, gain: &'a StructuredGain) -> Cow<'a, StructuredGain> {
        self.with_anti_windup(Cow::Borrowed(gain))
    }

    fn with_anti_windup<'a>(&self, gain: Cow<'a, StructuredGain>) -> Cow<'a, StructuredGain> {
        let can_wind_up = || self.control_areas().iter().any(|area| self.command_limits(area).is_some());
        let Some(time) = self.controller.anti_windup.filter(|_| can_wind_up()) else { return gain };
        let (mut gain, period) = (self.with_laws(&gain), self.seconds(self.control_period));
        for area in self.control_areas() {
            let Some(CommandLimits { range, ramp }) = self.command_limits(&area) else { continue };
            let law = &mut gain.laws[area.agent];
            // The meter's integral is out of the agent's reach, so the agent keeps a correction to it.
            let state = law.integrator.or_else(|| Some(add_to_integral(law, area.integral?)));
            let share = (period / time).min(1.0);
            law.tracking = state.map(|state| Tracking { state, share, range, ramp: ramp * period });
        }
        Cow::Owned(gain)
    }

    /// The limits against which an area's integrator can wind up, if it has any.
    pub fn command_limits(&self, area: &ControlArea) -> Option<CommandLimits> {
        let of_input = |&[size, change]: &[f64; 2]| CommandLimits { range: [-size, size], ramp: change / self.dt };
        let limits = self.plant.command_limits(area.agent).or(self.signals.limits.get(area.input).map(of_input))?;
        limits.range.into_iter().chain([limits.ramp]).any(|limit| limit.is_finite()).then_some(limits)
    }

    /// The agents run this gain under a controller of the user's own, which sets their commands and states.
    pub fn gain_for_user_controller(&self) -> StructuredGain {
        let counts = vec![[self.controller.sends; 2]; self.structure.subsystems.len()];
        let laws = if self.controller.sends > 0 { self.structure.idle_laws(&counts, 1) } else { Vec::new() };
        StructuredGain { laws, ..StructuredGain::zero(&self.structure) }
    }

    /// Each agent gets so many states, and sends so many of them.
    pub(super) fn idle_laws(&self, states_and_sent: [usize; 2]) -> Vec<Law> {
        self.structure.idle_laws(&vec![states_and_sent; self.structure.subsystems.len()], self.control_period)
    }

    /// The `gain` with laws that add nothing, unless it has laws already.
    pub fn with_laws(&self, gain: &StructuredGain) -> StructuredGain {
        let laws = if gain.laws.is_empty() { self.idle_laws([0, 0]) } else { gain.laws.clone() };
        StructuredGain { rows: gain.rows.clone(), laws }
    }
}

/// Gives the agent a further state, which it adds to the measured `integral` that it uses and sends.
fn add_to_integral(law: &mut Law, integral: usize) -> usize {
    let (column, state) = (law.message.ncols(), law.add_state());
    law.message[(integral, column)] = 1.0;
    state
}
