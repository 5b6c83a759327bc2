//! How evenly the microgrids share the load, which is what a lost link spoils under distributed averaging.

use super::recorder::Recording;
use crate::model::{Role, Scenario};

/// The most by which an agent's power misses its share by 1 / droop at the end of the first rollout, relative to that
/// share. It is `None` if some agent has no droop, or if there is next to no power to share.
pub fn sharing_error(scenario: &Scenario, recording: &Recording) -> Option<f64> {
    let of_agent = |agent: usize| {
        let power = *recording.last.get(scenario.signal(agent, Role::Generation)?)?;
        Some([power, scenario.plant.droop(agent)?.stiffness])
    };
    let own: Vec<[f64; 2]> = (0..scenario.structure.subsystems.len()).map(of_agent).collect::<Option<_>>()?;
    let [power, stiffness] = [0, 1].map(|which| own.iter().map(|own| own[which]).sum::<f64>());
    let errors =
        own.iter().map(|[own_power, own_stiffness]| (own_power / own_stiffness * stiffness / power - 1.0).abs());
    errors.map(|error| (error < 1e3).then_some(error)).try_fold(0.0, |most, error| Some(error?.max(most)))
}
