//! The PI controller with the least cost in the linear model, with a pair of gains for each microgrid.

use super::condition::Condition;
use super::descent::{Accuracy, minimise};
use super::goal::Goal;
use super::model::Model;
use super::pattern::{FreeBlock, Pattern};

use crate::error::{Error, Result};
use crate::model::{ACE_INTEGRAL, Area, PiPair, START_GAIN, Scenario, TIE_FLOW, pi_gain};
use crate::numeric::Matrix;

/// The share of the cost below which a step is not worth taking.
const TOLERANCE: f64 = 1e-12;

/// It is a local optimum, and no bound constrains it.
pub fn best_pi(scenario: &Scenario) -> Result<Vec<PiPair>> {
    let microgrids = scenario.microgrids_for("a PI controller")?;

    let model = Condition::on(Model::new(scenario)?.into(), scenario, &[])?.close(1)?;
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
    let start = model.backed_off(&integral_alone.to_dense(&scenario.structure)).ok_or_else(unstable)?;
    Model::finite(model.values(&start).ok_or_else(unstable)?)?;
    let k =
        minimise(&Goal::unbounded(&model, &pattern), start, &[], Accuracy::within(TOLERANCE)).ok_or_else(unstable)?.k;
    let pair = |area: &Area| {
        let [kp, ki] = [TIE_FLOW, ACE_INTEGRAL].map(|which| k[(area.inputs.start, area.state(which))]);
        PiPair { kp, ki }
    };
    Ok(microgrids.areas.iter().map(pair).collect())
}
