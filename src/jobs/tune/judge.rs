//! Gives PI controllers their values: exactly, or from rollouts that all meet the same loads and faults.

use crate::analysis::{Condition, Effort};
use crate::error::Result;
use crate::jobs::simulate::{BatchReadings, ErrorIntegrals, Test, USUAL_BAND, deciding_stability, test_plan};
use crate::model::{Fault, Scenario, StructuredGain};
use crate::protocol::{Plan, Sharing};
use crate::runtime::in_parallel;
use crate::runtime::{Engine, Runtime};

/// Tuning draws its loads from streams that neither learning nor a test reaches, so the test after it is fair.
const FIRST_STREAM: u64 = 1 << 61;

#[derive(Clone, Copy, PartialEq)]
pub enum Objective {
    Cost,
    Itae,
    Ise,
    Iae,
}

impl Objective {
    /// Its key in a summary.
    pub fn name(self) -> &'static str {
        ["cost", "itae", "ise", "iae"][self as usize]
    }
}

pub struct Tuning<'a> {
    pub scenario: &'a Scenario,
    pub faults: &'a [Fault],
    pub objective: Objective,
    /// Without one, the objective is the exact cost in the steady state.
    pub test: Option<&'a Test>,
    /// Whether all microgrids have one pair of gains.
    pub is_shared: bool,
}

pub struct Judge<'a> {
    tuning: &'a Tuning<'a>,
    threads: usize,
    /// Every candidate must be stable in it.
    condition: Option<Condition>,
    runtime: Option<Runtime>,
}

impl<'a> Judge<'a> {
    pub fn new(tuning: &'a Tuning, engine: &Engine) -> Result<Self> {
        let Tuning { scenario, faults, test, .. } = *tuning;
        let zero = StructuredGain::zero(&scenario.structure);
        let if_quick = |faults: Vec<Fault>| {
            let delay: f64 = faults.iter().map(|fault| fault.effect.longest_delay()).sum();
            let size = scenario.signals.states as f64 + delay * scenario.signals.inputs as f64;
            Effort::Search.suits(size as usize).then(|| Condition::new(scenario, &faults).ok())?
        };
        let condition = match test {
            Some(_) => [deciding_stability(faults), Vec::new()].into_iter().find_map(if_quick),
            None => Some(Condition::new(scenario, faults)?),
        };
        Ok(Self {
            tuning,
            threads: engine.threads,
            condition,
            runtime: test.map(|_| Runtime::launch(scenario, &zero, faults, engine)).transpose()?,
        })
    }

    /// Infinite for one that is known to be unstable.
    pub fn values(&mut self, gains: &[StructuredGain]) -> Result<Vec<f64>> {
        let scenario = self.tuning.scenario;
        let exact_cost = |index: usize| {
            let values = self.condition.as_ref()?.values(&gains[index].to_dense(&scenario.structure)).ok()?;
            Some(values.map_or(f64::INFINITY, |values| values[0]))
        };
        let exact = in_parallel(gains.len(), self.threads, &exact_cost);
        let (Some(runtime), Some(test)) = (&mut self.runtime, self.tuning.test) else {
            return Ok(exact.into_iter().map(|cost| cost.unwrap_or(f64::INFINITY)).collect());
        };
        let (objective, draws) = (self.tuning.objective, test.rollouts as usize);
        let rollouts = gains.len() * draws;
        let band = (objective != Objective::Cost).then_some(USUAL_BAND);
        let plan =
            Plan { rollouts, first_stream: FIRST_STREAM, sharing: Sharing::Cycle(draws), band, ..test_plan(test) };
        let rows_of = |agent: usize| gains.iter().map(|gain| gain.rows[agent].as_slice().to_vec()).collect();
        let reports = runtime.try_rows(plan, (0..scenario.structure.subsystems.len()).map(rows_of).collect())?;
        let readings = BatchReadings { reports, rollouts, quantities: scenario.quantities().len() };
        let errors = |rollout| ErrorIntegrals::of_network(&readings, rollout, scenario.dt);
        let measured = |rollout: usize| match objective {
            Objective::Cost => readings.total(0, rollout),
            Objective::Itae => errors(rollout).itae,
            Objective::Ise => errors(rollout).ise,
            Objective::Iae => errors(rollout).iae,
        };
        let value = |(index, exact): (usize, Option<f64>)| {
            let mean = (index * draws..(index + 1) * draws).map(measured).sum::<f64>() / draws as f64;
            if exact == Some(f64::INFINITY) || mean.is_nan() { f64::INFINITY } else { mean }
        };
        Ok(exact.into_iter().enumerate().map(value).collect())
    }
}
