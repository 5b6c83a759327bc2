//! A control law of the user's own, in place of the linear row.

use std::sync::Arc;

use crate::model::{Phase, Scenario};
use crate::network::down_times;
use crate::runtime::{Helm, Steering};

/// One agent's control law in one rollout. Tieline makes one for each, so it may keep state.
pub trait Controller: Send {
    /// Sets the agent's inputs for this tick. They come filled with zeros. A crashed agent is not asked.
    ///
    /// If the network sets `controller.sends`, so many further values follow the inputs. They go out with the next measurement, and
    /// follow it in each [`View`].
    fn control(&mut self, view: &View<'_>, inputs: &mut [f64]);
}

/// All that an agent knows in one tick.
#[derive(Debug)]
#[non_exhaustive]
pub struct View<'a> {
    /// The number of this tick, from 0.
    pub tick: u32,
    /// Its own measurement. For a microgrid: Δf in Hz, ΔP_G and ΔP_tie in MW, and ∫ACE in MW·s; then its
    /// governor's valve, or the power of each unit that has an input of its own.
    pub own: &'a [f64],
    /// The newest state of each of [`Network::neighbours`](crate::Network::neighbours), unless it is
    /// missing or stale.
    pub neighbours: &'a [Option<&'a [f64]>],
}

/// Asks a controller for each agent and rollout. `make` takes the agent's position.
pub(super) fn steering<C: Controller + 'static>(
    scenario: Arc<Scenario>,
    make: impl Fn(usize) -> C + Send + Sync + 'static,
) -> Steering {
    let begin = move |rollouts: usize| -> Helm {
        let scenario = scenario.clone();
        let faults = scenario.faults_during(Phase::Test);
        let of_agent = |agent| (Vec::from_iter((0..rollouts).map(|_| make(agent))), down_times(&faults, agent));
        let mut agents: Vec<_> = (0..scenario.structure.subsystems.len()).map(of_agent).collect();
        Box::new(move |tick, observations| {
            let (subsystems, sends) = (&scenario.structure.subsystems, scenario.controller.sends);
            let mut rest = &observations[..];
            let mut take = |count: usize| rest.split_off(..count).unwrap_or_default();
            let mut inputs = Vec::new();
            for (agent, (controllers, down)) in agents.iter_mut().enumerate() {
                let subsystem = &subsystems[agent];
                for controller in controllers {
                    let own = take(subsystem.states.len() + sends);
                    let heard = |&other: &usize| {
                        let values = take(subsystems[other].states.len() + sends);
                        matches!(take(2), [_age, fresh] if *fresh != 0.0).then_some(values)
                    };
                    let neighbours: Vec<_> =
                        subsystem.hears.iter().filter(|&&other| other != agent).map(heard).collect();
                    let first = inputs.len();
                    inputs.resize(first + subsystem.inputs.len() + sends, 0.0);
                    if !down.iter().any(|window| window.contains(&tick)) {
                        controller.control(&View { tick, own, neighbours: &neighbours }, &mut inputs[first..]);
                    }
                }
            }
            Ok(inputs)
        })
    };
    Steering { begin: Arc::new(begin), is_for_each_rollout: true }
}
