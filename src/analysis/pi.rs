//! The PI controller with the least cost in the linear model, with a pair of gains for each microgrid.

use super::descent::{Accuracy, Reached, minimise};
use super::goal::{Goal, backed_off};
use super::model::Model;
use super::pattern::{FreeBlock, Pattern};
use super::tolerance::{Cases, Tolerance};
use crate::error::{Error, Result};
use crate::model::{ACE_INTEGRAL, Area, PiPair, START_GAIN, Scenario, TIE_FLOW, pi_gain};
use crate::numeric::Matrix;

/// The share of the cost below which a step is not worth taking.
const ACCURACY: f64 = 1e-12;

/// It is a local optimum in the scenario's conditions, and no bound constrains it.
pub fn best_pi(scenario: &Scenario) -> Result<Vec<PiPair>> {
    let microgrids = scenario.microgrids_for("a PI controller")?;
    let tolerance = Tolerance::new(&Model::new(scenario)?.into(), scenario, &[])?;
    let block = |area: &Area| {
        let [proportional, integral] = [(1.0, 0.0), (0.0, 1.0)].map(|(kp, ki)| PiPair { kp, ki }.entries(area));
        let mut mixes = Matrix::from_fn(3, 2, |entry, mix| [proportional, integral][mix][entry].1);
        mixes.column_mut(0).normalize_mut();
        FreeBlock {
            inputs: vec![area.inputs.start],
            states: integral.map(|(state, _)| state).into(),
            mixes: Some(mixes),
        }
    };
    let pattern = Pattern::of_blocks(microgrids.areas.iter().map(block).collect());
    let integral_alone = pi_gain(microgrids, &scenario.structure, &[PiPair { kp: 0.0, ki: START_GAIN }]);
    let unstable = || {
        Error::failed("found no stable PI controller").help("each microgrid needs a unit that follows its AGC signal")
    };
    let descend = |cases: Cases, _: Option<&Reached>| {
        let start = backed_off(&cases, &integral_alone.to_dense(&scenario.structure)).ok_or_else(unstable)?;
        Model::finite(cases[0].0.values(&start).ok_or_else(unstable)?)?;
        minimise(&Goal::unbounded(cases, &pattern), start, &[], Accuracy::within(ACCURACY)).ok_or_else(unstable)
    };
    let k = tolerance.search(&descend)?.k;
    let pair = |area: &Area| {
        let [kp, ki] = [TIE_FLOW, ACE_INTEGRAL].map(|which| k[(area.inputs.start, area.state(which))]);
        PiPair { kp, ki }
    };
    Ok(microgrids.areas.iter().map(pair).collect())
}
