//! Sends orders and gathers reports, within a budget of rollouts.

use super::{Roster, Team};
use crate::error::Result;
use crate::math::Estimate;
use crate::protocol::{Loads, Order, Plan, Report, Start, Trial, Update, Version};
use crate::scenario::Tick;

pub struct Rounds<'a> {
    team: &'a mut dyn Team,
    pub roster: &'a Roster,
    round: u64,
    spent: u64,
    budget: u64,
    /// See [`Plan::discount`].
    pub(super) discount: f64,
    /// For each agent, the updates that go out with its next order.
    pending: Vec<Vec<Update>>,
}

impl<'a> Rounds<'a> {
    /// What each learner leaves of the budget, for measuring its result.
    pub const FINAL_ROLLOUTS: usize = 96;

    pub fn new(team: &'a mut dyn Team, roster: &'a Roster, budget: u64) -> Self {
        Self {
            team,
            roster,
            round: 0,
            spent: 0,
            budget,
            discount: 1.0,
            pending: vec![Vec::new(); roster.entries.len()],
        }
    }

    pub fn spent(&self) -> u64 {
        self.spent
    }

    pub(super) fn left(&self) -> u64 {
        self.budget.saturating_sub(self.spent)
    }

    pub(super) fn can_afford(&self, rollouts: usize) -> bool {
        rollouts as u64 <= self.left()
    }

    /// A round with no rollouts.
    pub(super) fn idle(&self) -> Plan {
        Plan { keep: false, ..self.plan(0, Vec::new()) }
    }

    pub(super) fn update(&mut self, agent: usize, update: Update) {
        self.pending[agent].push(update);
    }

    pub(super) fn update_all(&mut self, update: &Update) {
        self.pending.iter_mut().for_each(|pending| pending.push(update.clone()));
    }

    /// Unpaired rollouts on fresh noise, from where the last ones ended.
    pub(super) fn plan(&self, rollouts: usize, marks: Vec<Tick>) -> Plan {
        Plan {
            rollouts,
            first_stream: self.spent,
            paired: false,
            marks,
            start: Start::Carried,
            loads: Loads::Noise,
            keep: true,
            discount: self.discount,
        }
    }

    pub(super) fn run(&mut self, plan: Plan, mut trial: impl FnMut(usize) -> Trial) -> Result<Readings> {
        self.round += 1;
        self.spent += plan.rollouts as u64;
        let order =
            |(agent, pending)| Order { round: self.round, updates: std::mem::take(pending), trial: trial(agent) };
        let orders = self.pending.iter_mut().enumerate().map(order).collect();
        let rollouts = plan.rollouts;
        let reports = self.team.exchange(plan, orders)?;
        Ok(Readings { round: self.round, rollouts, quantities: self.roster.quantities(), reports })
    }

    /// Measures each quantity under the averaged gain, over `ticks` after a warm-up.
    pub fn measure(&mut self, rollouts: usize, warmup: Tick, ticks: Tick) -> Result<Vec<Estimate>> {
        let plan = self.plan(rollouts, vec![warmup, warmup + ticks]);
        let readings = self.run(plan, |_| Trial::Hold(Version::Averaged))?;
        Ok((0..readings.quantities).map(|quantity| readings.totals(0, quantity).into_iter().collect()).collect())
    }

    /// Each agent's averaged row, column by column.
    pub fn collect(&mut self) -> Result<Vec<Vec<f64>>> {
        Ok(self.run(self.idle(), |_| Trial::Collect)?.reports.into_iter().map(|report| report.row).collect())
    }
}

/// The reports of one round.
pub struct Readings {
    pub round: u64,
    pub rollouts: usize,
    pub quantities: usize,
    pub reports: Vec<Report>,
}

impl Readings {
    /// One agent's share of a quantity, in each rollout.
    pub fn share(&self, agent: usize, segment: usize, quantity: usize) -> &[f64] {
        &self.reports[agent].readings[(segment * self.quantities + quantity) * self.rollouts..][..self.rollouts]
    }

    /// The network's total of a quantity, in each rollout.
    pub fn totals(&self, segment: usize, quantity: usize) -> Vec<f64> {
        let mut totals = vec![0.0; self.rollouts];
        for agent in 0..self.reports.len() {
            totals.iter_mut().zip(self.share(agent, segment, quantity)).for_each(|(total, share)| *total += share);
        }
        totals
    }

    /// The mean over the rollouts of each quantity's total.
    pub fn means(&self, segment: usize) -> Vec<f64> {
        (0..self.quantities).map(|quantity| mean(&self.totals(segment, quantity))).collect()
    }
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
