//! A control law of the user's own, in place of an agent's row of K.

use std::sync::Arc;

use crate::agent::AgentController;
use crate::model::Scenario;
use crate::runtime::UserController;

/// One agent's control law in one rollout. Each agent gets its own instance in each rollout, so it may keep state.
pub trait Controller: Send {
    /// Sets the agent's inputs for this tick. They come filled with zeros. A crashed agent is not asked.
    ///
    /// If the network sets `controller.sends`, `inputs` ends with that number of extra values. They are sent with the
    /// next measurement, and follow the measurement in each [`View`].
    fn control(&mut self, view: &View<'_>, inputs: &mut [f64]);
}

/// All that an agent knows in one tick.
#[derive(Debug)]
#[non_exhaustive]
pub struct View<'a> {
    /// The number of this tick, from 0.
    pub tick: u32,
    /// The agent's own measurement. For a microgrid: Δf in Hz, ΔP_G and ΔP_tie in MW, and ∫ACE in MW·s; then its
    /// governor's valve, or the power of each unit that has an input of its own.
    pub own: &'a [f64],
    /// The newest state of each of [`Network::neighbours`](crate::Network::neighbours), unless it is
    /// missing or stale.
    pub neighbours: &'a [Option<&'a [f64]>],
}

/// Gives each agent a controller of its own in each rollout. `make` takes the agent's position.
pub(super) fn per_agent<C: Controller + 'static>(
    scenario: Arc<Scenario>,
    make: impl Fn(usize) -> C + Send + Sync + 'static,
) -> UserController {
    UserController::PerAgent(Arc::new(move |agent, rollouts| -> AgentController {
        let subsystems = &scenario.structure.subsystems;
        let message_length = |sender: usize| subsystems[sender].states.len() + scenario.controller.sends;
        let own_length = message_length(agent);
        let neighbours = subsystems[agent].hears.iter().copied().filter(|&other| other != agent);
        let neighbour_lengths = Vec::from_iter(neighbours.map(message_length));
        let mut controllers = Vec::from_iter((0..rollouts).map(|_| make(agent)));
        Box::new(move |tick, mut observations, inputs| {
            let mut take = |count: usize| observations.split_off(..count).unwrap_or_default();
            let count = inputs.len() / rollouts;
            for (rollout, controller) in controllers.iter_mut().enumerate() {
                let own = take(own_length);
                let heard = |&length: &usize| {
                    let values = take(length);
                    matches!(take(2), [_age, fresh] if *fresh != 0.0).then_some(values)
                };
                let neighbours = Vec::from_iter(neighbour_lengths.iter().map(heard));
                controller
                    .control(&View { tick, own, neighbours: &neighbours }, &mut inputs[rollout * count..][..count]);
            }
        })
    }))
}
