//! What changes when a network's agents run on devices, and not in a simulation.

use super::framing::{Framing, Protocol, Transport};
use super::scenario::Scenario;
use super::signals::Role;
use super::tick::Tick;

impl Scenario {
    /// No device meters ∫ACE, so the agents sum it. Their messages are the datagrams of `tieline agent`.
    pub fn on_devices(&self) -> Self {
        let mut scenario = self.clone();
        scenario.controller.is_sampled |= self.signals.has(Role::AceIntegral);
        scenario.controller.sends = 0;
        let protocol = Some((Protocol::Agent, self.policy.precision.bytes() as u8));
        scenario.policy.framing = Framing { protocol, header: 0, transport: Some(Transport::Udp) };
        scenario
    }

    /// Whether an entry of [x; u] is one that a device has.
    pub fn is_in_device(&self, entry: usize) -> bool {
        self.signals.kinds[entry].role != Role::AceIntegral
    }

    /// The entries of [x; u] that an agent measures, and those that it commands.
    pub fn signals_of(&self, agent: usize) -> [Vec<usize>; 2] {
        let own = &self.structure.subsystems[agent];
        [own.states.clone(), own.inputs.iter().map(|input| self.signals.states + input).collect()]
    }

    /// The ticks after which the times of sending and of commanding repeat.
    pub fn common_period(&self) -> Tick {
        let every = self.policy.every;
        let mut multiples = (1..=every).map(|times| times.saturating_mul(self.control_period));
        multiples.find(|ticks| ticks.is_multiple_of(every)).unwrap_or(self.control_period)
    }
}
