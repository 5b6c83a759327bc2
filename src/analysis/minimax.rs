//! The gain whose worst ratio to a baseline's cost, over many tests, is least in the linear model.

use std::sync::Arc;

use super::descent::{Accuracy, minimise};
use super::effort::no_formula;
use super::goal::{Ceiling, Goal, backed_off};
use super::model::Model;
use super::pattern::Pattern;
use super::ratio_merit::{RatioMerit, TestParts};
use super::solve::{REGULARISATIONS, regularised};
use super::step_responses::{StepTest, SteppedLoads};
use super::tolerance::{Cases, Tolerance};
use crate::error::{Error, Result};
use crate::model::{Directions, Fault, LONGER, Law, LoadStep, Pursuit, Scenario, Tick};
use crate::numeric::Matrix;

/// The maximum is smoothed at first, and then sharpened. Each sharpness has a descent of this accuracy.
const SHARPNESSES: [f64; 3] = [10.0, 50.0, 250.0];
const ACCURACY: Accuracy = Accuracy { most_steps: 60, bound: 1e-7, ..Accuracy::within(1e-5) };
/// A baseline is tuned more finely, so that no gain can beat it merely by finishing its tuning.
const TUNING: Accuracy = Accuracy { most_steps: 300, ..Accuracy::within(1e-9) };

/// An event in the linear model.
pub struct LinearEvent<'a> {
    pub steps: &'a [LoadStep],
    pub ticks: Tick,
    pub has_noise: bool,
}

/// Each event under each condition.
pub struct LinearTests {
    cases: Cases,
    loads: SteppedLoads,
    tests: Vec<TestParts>,
    has_hidden_states: bool,
}

impl LinearTests {
    /// The agents follow any `laws` beside their gain, and `uses_links` says whether either may use a link. This fails where no formula applies.
    pub fn new(
        scenario: &Scenario,
        faults: &[Fault],
        laws: &[Law],
        events: &[LinearEvent],
        uses_links: bool,
    ) -> Result<Self> {
        // Without links, a fault between the agents leaves the loop as it is in the first condition.
        let (conditions, mut scenario) = (scenario.conditions(), scenario.clone());
        scenario.tolerated.retain(|series| uses_links || !series[0].is_between_agents());
        let (kept, scenario) = (scenario.conditions() as f64 / conditions as f64, &scenario);
        let faults = &Vec::from_iter(faults.iter().filter(|fault| uses_links || !fault.is_between_agents()).cloned());
        let model = Arc::new(Model::new(scenario)?.with_load_states(scenario)?);
        let tolerance = Tolerance::beside(laws, &model, scenario, faults)?;
        let mut cases = tolerance.cases_but_cuts(&[])?;
        tolerance.add_cuts(&mut cases, &[], &|_| true);
        cases.iter_mut().for_each(|(_, share)| *share *= kept);
        cases[0].1 += 1.0 - kept;

        let end = tolerance.first.states();
        let mut loads = SteppedLoads { tests: Vec::new(), states: end - scenario.noise().len()..end };
        let mut tests: Vec<TestParts> = Vec::new();
        for &LinearEvent { steps, ticks, has_noise } in events {
            for (ticks, is_longer) in [(ticks, false), (ticks.saturating_mul(LONGER), true)] {
                tests.push(TestParts { steps: Some(loads.tests.len()), has_noise, is_longer });
                loads.tests.push(StepTest { steps: steps.into(), ticks });
            }
        }
        for (closed, _) in &mut cases {
            *closed =
                loads.admit(closed).ok_or_else(|| no_formula("load steps under loss, or under periods that differ"))?;
        }
        Ok(Self { cases, loads, tests, has_hidden_states: !scenario.is_fully_measured() })
    }

    /// The gain with the least geometric mean of the costs, from the first stable halving of `start`.
    pub fn least_mean(&self, start: &Matrix, directions: &Directions) -> Result<Matrix> {
        let start = backed_off(&self.cases, start).ok_or_else(unstable)?;
        self.descend([&start; 2], directions, &[], (Pursuit::Mean, 1.0), TUNING, &mut Vec::new())
    }

    /// The gain with the least worst ratio to the `baseline`, within the `bounds`.
    pub fn least_worst(&self, baseline: &Matrix, directions: &Directions, bounds: &[Option<f64>]) -> Result<Matrix> {
        let (mut k, mut multipliers) = (baseline.clone(), Vec::new());
        for sharpness in SHARPNESSES {
            k = self.descend(
                [baseline, &k],
                directions,
                bounds,
                (Pursuit::Worst, sharpness),
                ACCURACY,
                &mut multipliers,
            )?;
        }
        Ok(k)
    }

    fn descend(
        &self,
        [baseline, start]: [&Matrix; 2],
        directions: &Directions,
        bounds: &[Option<f64>],
        (pursuit, sharpness): (Pursuit, f64),
        accuracy: Accuracy,
        multipliers: &mut Vec<f64>,
    ) -> Result<Matrix> {
        let cases = match self.has_hidden_states {
            true => regularised(&self.cases, baseline, REGULARISATIONS[1]).ok_or_else(unstable)?,
            false => self.cases.clone(),
        };
        let (shares, pattern) = (cases.iter().map(|case| case.1).collect(), Pattern::along(directions));
        let unscaled =
            RatioMerit { loads: &self.loads, tests: &self.tests, shares, baseline: Vec::new(), pursuit, sharpness };
        let goal =
            Goal { tests: Some(&unscaled), bounds: Ceiling::each(bounds, 0), ..Goal::unbounded(cases, &pattern) };
        let baseline = goal.try_out(baseline.clone()).ok_or_else(unstable)?.test_costs();
        let merit = RatioMerit { baseline, shares: unscaled.shares.clone(), ..unscaled };
        let reached = minimise(&Goal { tests: Some(&merit), ..goal }, start.clone(), multipliers, accuracy)
            .ok_or_else(unstable)?;
        *multipliers = reached.multipliers;
        Ok(reached.k)
    }
}

fn unstable() -> Error {
    Error::failed("the baseline is not stable in every condition")
}
