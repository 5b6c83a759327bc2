//! Evaluates each controller's objective: exactly, or from rollouts that all meet the same loads and faults.

use std::collections::BTreeMap;

use super::family::ControllerKind;
use super::objective::Objective;
use super::sharing::SharingTask;
use crate::analysis::{Condition, Effort, mean_cost, thinned_series};
use crate::error::Result;
use crate::interrupt::in_parallel;
use crate::jobs::robustness::ConditionCost;
use crate::jobs::simulate::{BatchReadings, ErrorIntegrals, Test, USUAL_BAND, deciding_stability, test_plan};
use crate::model::{Fault, Role, Scenario, Stability, StructuredGain};
use crate::protocol::Loads;
use crate::protocol::{ConditionSchedule, NoiseSharing, Plan};
use crate::runtime::{Engine, Runtime};

/// Tuning draws its loads from streams that neither learning nor a test reaches, so the test after it is fair.
const FIRST_STREAM: u64 = 1 << 61;
/// An exact search looks at every delay of a series that is no longer than this.
const SHORT_SERIES: usize = 12;

pub struct Tuning<'a> {
    pub scenario: &'a Scenario,
    pub faults: &'a [Fault],
    pub objective: Objective,
    pub kind: ControllerKind,
    /// The test that measures the objective. With `None`, the objective is the exact cost in the steady state.
    pub test: Option<&'a Test>,
    /// Whether all microgrids share one pair of gains.
    pub is_shared: bool,
}

pub struct Judge<'a> {
    tuning: &'a Tuning<'a>,
    engine: &'a Engine,
    /// The conditions in which every candidate must be stable. `None` where the exact analysis is too slow or fails.
    conditions: Vec<Option<Condition>>,
    /// Each scenario condition's index in `conditions`. A link fault adds no entry, except for DAPI, which uses links.
    positions: Vec<usize>,
    /// The runtime that runs PI gains side by side. The other kinds have control laws, and each needs its own.
    runtime: Option<Runtime>,
    /// Whether the first condition lacks the faults, so that it can only show that a gain is unstable.
    lacks_faults: bool,
    /// The entries of `conditions` that stand for all in a search, each with its share of the mean, if a series is long.
    stand_ins: Option<Vec<(usize, f64)>>,
}

impl<'a> Judge<'a> {
    pub fn new(tuning: &'a Tuning, engine: &'a Engine) -> Result<Self> {
        let Tuning { scenario, faults, test, .. } = *tuning;
        let zero = StructuredGain::zero(&scenario.structure);
        let if_quick = |faults: Vec<Fault>| {
            let delay: f64 = faults.iter().map(|fault| fault.effect.longest_delay()).sum();
            let size = scenario.signals.states as f64
                + delay / f64::from(scenario.control_period) * scenario.signals.inputs as f64;
            let has_formula = |condition: &Condition| {
                condition.with_gain(scenario, &scenario.start_gain()).is_ok_and(|closed| closed.values().is_ok())
            };
            Effort::Search.suits(size as usize).then(|| Condition::new(scenario, &faults).ok().filter(has_formula))?
        };
        let is_measured = test.is_some() || tuning.kind == ControllerKind::Dapi;
        let condition = |faults: &[Fault]| match is_measured {
            true => Ok([deciding_stability(faults), Vec::new()].into_iter().find_map(if_quick)),
            false => Condition::new(scenario, faults).map(Some),
        };
        let (mut conditions, mut positions) = (vec![condition(faults)?], vec![0]);
        for fault in scenario.tolerated() {
            let is_idle = fault.is_between_agents()
                && scenario.signals.has(Role::AceIntegral)
                && tuning.kind != ControllerKind::Dapi;
            positions.push(if is_idle { 0 } else { conditions.len() });
            if !is_idle {
                let all = [faults, std::slice::from_ref(fault)].concat();
                conditions.push(if is_measured { if_quick(deciding_stability(&all)) } else { condition(&all)? });
            }
        }
        let has_long_series = scenario.tolerated.iter().any(|series| series.len() > SHORT_SERIES);
        Ok(Self {
            stand_ins: (has_long_series && !is_measured).then(|| stand_ins(scenario, &positions)),
            tuning,
            engine,
            conditions,
            positions,
            lacks_faults: is_measured && if_quick(deciding_stability(faults)).is_none(),
            runtime: test
                .filter(|_| tuning.kind == ControllerKind::Pi)
                .map(|_| {
                    Runtime::launch(scenario, &scenario.as_run(&zero), &scenario.with_tolerated_faults(faults), engine)
                })
                .transpose()?,
        })
    }

    /// Each gain's mean objective over the conditions. It is infinite if the gain is known to be unstable in one.
    pub fn values(&mut self, gains: &[StructuredGain]) -> Result<Vec<f64>> {
        if let Some(stand_ins) = &self.stand_ins {
            let (scenario, conditions) = (self.tuning.scenario, &self.conditions);
            let value = |gain: usize| {
                let cost = |&(condition, share): &(usize, f64)| {
                    Some(
                        share
                            * conditions[condition]
                                .as_ref()?
                                .with_gain(scenario, &gains[gain])
                                .ok()?
                                .values()
                                .ok()??[0],
                    )
                };
                stand_ins.iter().map(cost).sum::<Option<f64>>().unwrap_or(f64::INFINITY)
            };
            return Ok(in_parallel(gains.len(), self.engine.threads, &value));
        }
        let mean = |each: Vec<ConditionCost>| mean_cost(&Vec::from_iter(each.iter().map(|condition| condition.cost)));
        Ok(self.in_each_condition(gains)?.into_iter().map(mean).collect())
    }

    /// Whether the stand-ins have missed a condition in which the `gain` is unstable. The judge then does without them.
    pub fn has_misjudged(&mut self, gain: &StructuredGain) -> Result<bool> {
        Ok(self.stand_ins.take().is_some() && !self.values(std::slice::from_ref(gain))?[0].is_finite())
    }

    pub fn in_each_condition(&mut self, gains: &[StructuredGain]) -> Result<Vec<Vec<ConditionCost>>> {
        let scenario = self.tuning.scenario;
        let exact_costs = |index: usize| {
            let values = |condition: &Condition| condition.with_gain(scenario, &gains[index])?.values();
            let cost = |condition: &Option<Condition>| match condition.as_ref().map(values) {
                Some(Ok(values)) => ConditionCost {
                    stability: Stability::decided(values.is_some()),
                    cost: values.map(|values| values[0]),
                },
                _ => ConditionCost { cost: None, stability: Stability::Unknown },
            };
            let mut costs: Vec<_> = self.conditions.iter().map(cost).collect();
            if self.lacks_faults && costs[0].stability == Stability::Stable {
                costs[0].stability = Stability::Unknown;
            }
            Vec::from_iter(self.positions.iter().map(|&position| costs[position]))
        };
        let mut all = in_parallel(gains.len(), self.engine.threads, &exact_costs);
        match (self.tuning.test, &mut self.runtime) {
            _ if self.tuning.has_sharing_task() => {
                let (task, seed) = (self.tuning.sharing_task(), self.engine.seed);
                let errors = in_parallel(gains.len(), self.engine.threads, &|index| task.errors(&gains[index], seed));
                for (each, errors) in all.iter_mut().zip(errors) {
                    for (own, errors) in each.iter_mut().zip(errors?) {
                        own.cost = Some(errors.integral)
                            .filter(|value| value.is_finite() && own.stability != Stability::Unstable);
                    }
                }
            }
            (None, _) => {}
            (Some(test), Some(runtime)) => self.tuning.measure(runtime, test, gains, &mut all)?,
            (Some(test), None) => {
                // An agent has one law for all its rollouts, so each candidate is launched on its own.
                let faults = scenario.with_tolerated_faults(self.tuning.faults);
                for (gain, each) in gains.chunks(1).zip(all.chunks_mut(1)) {
                    let mut runtime = Runtime::launch(scenario, &scenario.as_run(&gain[0]), &faults, self.engine)?;
                    self.tuning.measure(&mut runtime, test, gain, each)?;
                }
            }
        }
        Ok(all)
    }
}

/// `positions` is as in [`Judge`].
fn stand_ins(scenario: &Scenario, positions: &[usize]) -> Vec<(usize, f64)> {
    let (mut shares, mut first) = (BTreeMap::from([(0, 1.0)]), 0);
    for length in scenario.tolerated.iter().map(Vec::len) {
        for (position, count) in thinned_series(length, &|_| length <= SHORT_SERIES) {
            let share = count / positions.len() as f64;
            *shares.entry(positions[first + position]).or_default() += share;
            *shares.entry(0).or_default() -= share;
        }
        first += length;
    }
    shares.into_iter().collect()
}

impl Tuning<'_> {
    /// The cost of microgrids does not ask for what DAPI does. That of an AC network does.
    pub(super) fn has_sharing_task(&self) -> bool {
        self.kind == ControllerKind::Dapi && !self.scenario.has_voltages()
    }

    /// The task of DAPI, which has the length of the test if that has load steps.
    pub(super) fn sharing_task(&self) -> SharingTask {
        let ticks = self
            .test
            .filter(|test| test.loads != Loads::Noise && self.scenario.has_load_steps())
            .map(|test| test.ticks);
        SharingTask::new(self.scenario, self.faults, ticks, self.objective)
    }

    /// Measures the objective of each gain in each condition, and writes it into `all`.
    fn measure(
        &self,
        runtime: &mut Runtime,
        test: &Test,
        gains: &[StructuredGain],
        all: &mut [Vec<ConditionCost>],
    ) -> Result<()> {
        let (scenario, objective, count) = (self.scenario, self.objective, self.scenario.conditions());
        let draws = (test.rollouts as usize).next_multiple_of(count);
        let turns = ConditionSchedule { draws: usize::MAX, ..ConditionSchedule::default() };
        let rollouts = gains.len() * draws;
        let band = (objective != Objective::Cost).then_some(USUAL_BAND);
        let plan = Plan {
            rollouts,
            first_stream: FIRST_STREAM,
            sharing: NoiseSharing::Cycle(draws),
            turns,
            band,
            ..test_plan(test)
        };
        let rows_of = |agent: usize| gains.iter().map(|gain| gain.rows[agent].as_slice().to_vec()).collect();
        let reports = runtime.try_rows(plan, (0..scenario.structure.subsystems.len()).map(rows_of).collect())?;
        let readings = BatchReadings { reports, rollouts, quantities: scenario.quantities().len() };
        let measured = |rollout: usize| {
            objective
                .among(ErrorIntegrals::of_network(&readings, rollout, scenario))
                .unwrap_or(readings.total(0, rollout))
        };
        for (index, each) in all.iter_mut().enumerate() {
            for (condition, own) in each.iter_mut().enumerate() {
                let sum: f64 = (index * draws + condition..(index + 1) * draws).step_by(count).map(measured).sum();
                own.cost = Some(sum / (draws / count) as f64)
                    .filter(|mean| mean.is_finite() && own.stability != Stability::Unstable);
            }
        }
        Ok(())
    }
}
