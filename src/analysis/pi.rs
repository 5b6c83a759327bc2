//! The PI controller with the least cost in the linear model, with a pair of gains for each microgrid.

use super::descent::{Accuracy, Reached, minimise};
use super::goal::{Goal, backed_off};
use super::model::Model;
use super::pattern::{FreeBlock, Pattern};
use super::tolerance::{Cases, Tolerance};
use crate::error::{Error, Result};
use crate::model::{ControlArea, PiPair, Role, START_GAIN, Scenario};
use crate::numeric::Matrix;

/// The share of the cost below which a step is not worth taking.
const ACCURACY: f64 = 1e-12;

/// The result is a local optimum in the scenario's conditions, and no bound constrains it.
pub fn best_pi(scenario: &Scenario) -> Result<Vec<PiPair>> {
    let areas = scenario.require_control_areas("a PI controller")?;
    if !scenario.signals.has(Role::AceIntegral) {
        return Err(Error::input("the best PI controller is found only for microgrids")
            .help("give its gains, as in pi:0.2,0.4"));
    }
    let tolerance = Tolerance::new(&Model::new(scenario)?.into(), scenario, &[])?;
    // An area's gains are a mix of two directions: ACE, and its integral, which is the last of these states.
    let block = |area: &ControlArea| {
        let measured = &scenario.structure.subsystems[area.agent].states;
        let terms = area.ace.iter().map(|term| term.0).chain(area.integral);
        let mut mixes = Matrix::zeros(area.ace.len() + 1, 2);
        area.ace.iter().enumerate().for_each(|(row, term)| mixes[(row, 0)] = term.1);
        mixes[(area.ace.len(), 1)] = 1.0;
        mixes.column_mut(0).normalize_mut();
        FreeBlock { inputs: vec![area.input], states: terms.map(|term| measured[term]).collect(), mixes: Some(mixes) }
    };
    let pattern = Pattern::of_blocks(areas.iter().map(block).collect());
    let integral_alone = scenario.pi_gain(&[PiPair { kp: 0.0, ki: START_GAIN }]);
    let unstable = || {
        Error::failed("found no stable PI controller").help("each microgrid needs a unit that follows its AGC signal")
    };
    let descend = |cases: Cases, _: Option<&Reached>| {
        let start = backed_off(&cases, &integral_alone.to_dense(&scenario.structure)).ok_or_else(unstable)?;
        Model::finite(cases[0].0.values(&start).ok_or_else(unstable)?)?;
        minimise(&Goal::unbounded(cases, &pattern), start, &[], Accuracy::within(ACCURACY)).ok_or_else(unstable)
    };
    let k = tolerance.search(&descend)?.k;
    let pair = |area: &ControlArea| {
        let gain_on = |role| scenario.signal(area.agent, role).map_or(0.0, |state| k[(area.input, state)]);
        PiPair { kp: gain_on(Role::TieFlow), ki: gain_on(Role::AceIntegral) }
    };
    Ok(areas.iter().map(pair).collect())
}
