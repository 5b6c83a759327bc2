//! A control law of the user's own, in place of an agent's row of K.

use std::sync::Arc;

use crate::agent::AgentController;
use crate::model::{Scenario, Tick};
use crate::numeric::LaneSet;
use crate::runtime::UserController;

/// One agent's control law in one rollout. Each agent gets its own instance in each rollout, so it may keep state.
pub trait Controller: Send {
    /// Sets the agent's inputs for this tick. They come filled with zeros. A crashed agent is not asked.
    ///
    /// If the network sets `controller.sends`, `inputs` ends with that number of extra values. They are sent with the
    /// next measurement, and follow the measurement in each [`View`].
    fn control(&mut self, view: &View<'_>, inputs: &mut [f64]);

    /// Whether the agent sends the measurement that it has just taken, as an event trigger decides. This is asked before
    /// the tick's messages travel, so the `view` has only earlier ones. The network's `every` and `on_change` apply too.
    fn should_send(&mut self, _view: &View<'_>) -> bool {
        true
    }

    /// Gives signals of the controller's own to `record`, each with its name, after each tick of the first rollout. A
    /// [`Job`](crate::Job) of `simulate` writes them to `logged.csv`.
    fn log(&self, _record: &mut dyn FnMut(&str, f64)) {}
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
    make: Arc<impl Fn(usize) -> C + Send + Sync + 'static>,
) -> UserController {
    UserController::PerAgent(Arc::new(move |agent, rollouts| {
        let subsystems = &scenario.structure.subsystems;
        let message_length = |sender: usize| subsystems[sender].states.len() + scenario.controller.sends;
        let neighbours = subsystems[agent].hears.iter().copied().filter(|&other| other != agent);
        Box::new(InEachRollout {
            controllers: (0..rollouts).map(|_| make(agent)).collect(),
            own_length: message_length(agent),
            neighbour_lengths: neighbours.map(message_length).collect(),
        })
    }))
}

/// One agent's controllers in one block of rollouts.
struct InEachRollout<C> {
    controllers: Vec<C>,
    /// The length of the agent's own message, and that of each neighbour's.
    own_length: usize,
    neighbour_lengths: Vec<usize>,
}

impl<C> InEachRollout<C> {
    /// Calls `visit` with the number, the controller and the view of each rollout.
    fn each(&mut self, tick: Tick, mut observations: &[f64], mut visit: impl FnMut(usize, &mut C, &View)) {
        let mut take = |count: usize| observations.split_off(..count).unwrap_or_default();
        let mut neighbours = Vec::new();
        for (rollout, controller) in self.controllers.iter_mut().enumerate() {
            let own = take(self.own_length);
            neighbours.clear();
            neighbours.extend(self.neighbour_lengths.iter().map(|&length| {
                let values = take(length);
                matches!(take(2), [_age, fresh] if *fresh != 0.0).then_some(values)
            }));
            visit(rollout, controller, &View { tick, own, neighbours: &neighbours });
        }
    }
}

impl<C: Controller> AgentController for InEachRollout<C> {
    fn sends(&mut self, tick: Tick, observations: &[f64]) -> LaneSet {
        let mut lanes = LaneSet::NONE;
        self.each(tick, observations, |rollout, controller, view| {
            if controller.should_send(view) {
                lanes |= LaneSet::single(rollout);
            }
        });
        lanes
    }

    fn control(&mut self, tick: Tick, observations: &[f64], inputs: &mut [f64]) {
        let count = inputs.len() / self.controllers.len();
        self.each(tick, observations, |rollout, controller, view| {
            controller.control(view, &mut inputs[rollout * count..][..count])
        });
    }

    fn log(&self, record: &mut dyn FnMut(&str, f64)) {
        self.controllers[0].log(record);
    }
}
