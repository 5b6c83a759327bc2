//! Measures the gain as it stands, in rollouts from a reset.

use super::readings::{Readings, mean};
use super::rounds::{ROLLOUTS_OF_A_CONDITION, Rounds};
use crate::error::Result;
use crate::model::Tick;
use crate::numeric::Estimate;
use crate::protocol::{ConditionSchedule, Plan, Trial};

impl Rounds<'_> {
    /// Measures the averaged gain over `ticks`, after a warm-up from rest, without a tolerated fault.
    pub fn measure(&mut self, rollouts: usize, warmup: Tick, ticks: Tick) -> Result<SteadyMeasurement> {
        Ok(SteadyMeasurement::new(&self.run(self.steady_plan(rollouts, warmup, ticks), &|_| Trial::Hold)?, 0))
    }

    /// Measures the averaged gain in each condition. If the task is an episode, each condition also gets its mean cost
    /// in episodes.
    pub fn measure_each_condition(
        &mut self,
        warmup: Tick,
        ticks: Tick,
    ) -> Result<Vec<(SteadyMeasurement, Option<f64>)>> {
        let conditions = self.outline.conditions;
        let rollouts = ROLLOUTS_OF_A_CONDITION * conditions;
        let turns = ConditionSchedule { draws: rollouts, ..ConditionSchedule::default() };
        let steady = self.run(Plan { turns, ..self.steady_plan(rollouts, warmup, ticks) }, &|_| Trial::Hold)?;
        let plan = self.on_task(Plan { turns, ..self.steady_plan(rollouts, warmup, ticks) });
        let episodes = self.outline.episode.map(|_| self.run(plan, &|_| Trial::Hold)).transpose()?;
        let costs = episodes.map(|readings| readings.totals(0, 0));
        let of_condition = |condition: usize| {
            let own = |costs: &Vec<f64>| mean(&Vec::from_iter(costs[condition..].iter().copied().step_by(conditions)));
            (SteadyMeasurement::new(&steady, condition), costs.as_ref().map(own))
        };
        Ok((0..conditions).map(of_condition).collect())
    }

    fn steady_plan(&self, rollouts: usize, warmup: Tick, ticks: Tick) -> Plan {
        let marks = vec![warmup, warmup + ticks / 2, warmup + ticks / 2 * 2];
        Plan { turns: ConditionSchedule::default(), ..self.plan(rollouts, marks) }
    }

    /// The averaged gain's figures on the task: in the steady state as in [`Self::measure`], or over whole episodes.
    pub fn measure_task(&mut self, rollouts: usize, warmup: Tick, ticks: Tick) -> Result<Vec<Estimate>> {
        if self.outline.episode.is_none() {
            return Ok(self.measure(rollouts, warmup, ticks)?.values);
        }
        let readings = self.run(
            self.on_task(Plan { turns: ConditionSchedule::default(), ..self.plan(rollouts, Vec::new()) }),
            &|_| Trial::Hold,
        )?;
        Ok((0..readings.quantities).map(|quantity| readings.totals(0, quantity).into_iter().collect()).collect())
    }
}

pub struct SteadyMeasurement {
    /// The cost, then each constrained quantity.
    pub values: Vec<Estimate>,
    /// The rise of the cost from the first half of a rollout to the second.
    pub rise: Estimate,
}

impl SteadyMeasurement {
    /// Uses only the rollouts of one condition.
    fn new(readings: &Readings, condition: usize) -> Self {
        let halves = |quantity| {
            let all =
                readings.totals(0, quantity).into_iter().zip(readings.totals(1, quantity)).zip(&readings.conditions);
            all.filter(move |(_, own)| **own == condition).map(|(halves, _)| halves)
        };
        let whole = |quantity| halves(quantity).map(|(first, second)| (first + second) / 2.0).collect();
        Self {
            values: (0..readings.quantities).map(whole).collect(),
            rise: halves(0).map(|(first, second)| second - first).collect(),
        }
    }
}
