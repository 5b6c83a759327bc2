//! The PI controller with the least cost in the linear model, with a pair of gains for each microgrid.

use super::descent::{Accuracy, Reached, minimise};
use super::goal::{Goal, backed_off};
use super::model::Model;
use super::pattern::Pattern;
use super::tolerance::{Cases, Tolerance};
use crate::error::{Error, Result};
use crate::model::{PiPair, Role, START_GAIN, Scenario, StructuredGain};

/// The share of the cost below which a step is not worth taking.
const ACCURACY: f64 = 1e-12;

/// The result is a local optimum in the scenario's conditions, and no bound constrains it.
pub fn best_pi(scenario: &Scenario) -> Result<Vec<PiPair>> {
    pi_within(scenario, Accuracy::within(ACCURACY))
}

pub(super) fn pi_within(scenario: &Scenario, accuracy: Accuracy) -> Result<Vec<PiPair>> {
    scenario.require_control_areas("a PI controller")?;
    if !scenario.signals.has(Role::AceIntegral) {
        return Err(Error::input("the best PI controller is found only for microgrids")
            .help("give its gains, as in pi:0.2,0.4"));
    }
    let tolerance = Tolerance::new(&Model::new(scenario)?.into(), scenario, &[])?;
    let pattern = Pattern::along(&scenario.pi_directions());
    let integral_alone = scenario.pi_gain(&[PiPair { kp: 0.0, ki: START_GAIN }]);
    let unstable = || {
        Error::failed("found no stable PI controller").help("each microgrid needs a unit that follows its AGC signal")
    };
    let descend = |cases: Cases, _: Option<&Reached>| {
        let start = backed_off(&cases, &integral_alone.to_dense(&scenario.structure)).ok_or_else(unstable)?;
        Model::finite(cases[0].0.values(&start).ok_or_else(unstable)?)?;
        minimise(&Goal::unbounded(cases, &pattern), start, &[], accuracy).ok_or_else(unstable)
    };
    let k = tolerance.search(&descend)?.k;
    Ok(scenario.pi_pairs(&StructuredGain::from_dense(&scenario.structure, &k)))
}
