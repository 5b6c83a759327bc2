//! Sends orders and gathers reports, within a budget of rollouts.

use serde::{Deserialize, Serialize};

use super::agents::{Agents, NetworkOutline};
use super::readings::{Readings, mean};
use crate::error::{Error, Result};
use crate::model::{Capabilities, Limit, Tick};
use crate::protocol::{DescentStep, EpisodeTask, Loads, Order, Plan, Report, Start, Trial, Update, encoded_len};

/// The fewest rollouts of a step. They fill one thread's vectors well.
pub const LEAST_BATCH: usize = 96;

/// The bytes of all orders and reports in a step of the descent, without framing, for each rollout of the step.
pub fn bytes_per_rollout(outline: &NetworkOutline) -> f64 {
    let bounded = outline.limits.iter().filter(|&&limit| limit != Limit::None).count();
    let weights = vec![vec![0.0; LEAST_BATCH]; 1 + bounded];
    let step = Update::Descend(DescentStep { round: 0, weights, step_size: 0.0, momentum: 0.0, averaging: 0.0 });
    let report = Report { readings: vec![0.0; LEAST_BATCH * outline.quantities()], ..Report::default() };
    let bytes = encoded_len(&Order { updates: vec![step], ..Order::default() }) + encoded_len(&report);
    (bytes * outline.entries.len() as u64) as f64 / LEAST_BATCH as f64
}
/// Fewer draws of the noise give no standard error.
pub const LEAST_DRAWS: usize = 4;

pub struct Rounds<'a> {
    agents: &'a mut dyn Agents,
    pub outline: &'a NetworkOutline,
    pub state: &'a mut RoundState,
}

/// What the coordinator remembers from round to round, whatever the learner.
#[derive(Clone, Serialize, Deserialize)]
pub struct RoundState {
    round: u64,
    spent: u64,
    budget: u64,
    /// The number of draws of the noise so far, which decides whose turn it is among the conditions.
    turns: u64,
    /// See [`Plan::discount`].
    pub discount: f64,
    /// Whether the grid has saved states that are typical of the gain.
    pub has_states: bool,
    records: Vec<AgentRecord>,
}

impl RoundState {
    /// The state after `round` rounds, which have used `spent` rollouts of the `budget`.
    pub fn new(outline: &NetworkOutline, budget: u64, round: u64, spent: u64) -> Self {
        let records = vec![AgentRecord { last_heard: round, ..AgentRecord::default() }; outline.entries.len()];
        Self { round, spent, budget, turns: 0, discount: 1.0, has_states: false, records }
    }

    /// This round's order to an agent, with the updates that it has not yet confirmed.
    pub fn order(&self, agent: usize, trial: Trial) -> Order {
        let record = &self.records[agent];
        Order { round: self.round, earlier_updates: record.confirmed, updates: record.pending.clone(), trial }
    }
}

/// How often a message is sent before the round goes on without it. Most rounds only add to a mean. Probes decide
/// something, and get more attempts.
const ATTEMPTS: Tick = 3;
const PROBE_ATTEMPTS: Tick = 10;

/// The final measurement gives each condition this many rollouts in the steady state, and as many in episodes.
pub const ROLLOUTS_OF_A_CONDITION: usize = 16;

/// The rollouts that a learner leaves of the budget, for measuring its result in each of the `conditions`.
pub fn tolerance_rollouts(conditions: usize, has_episodes: bool) -> usize {
    if conditions > 1 { ROLLOUTS_OF_A_CONDITION * conditions * (1 + usize::from(has_episodes)) } else { 0 }
}

/// What the coordinator keeps about one agent.
#[derive(Clone, Default, Serialize, Deserialize)]
struct AgentRecord {
    /// The number of updates that reports have confirmed. The `pending` updates go out with each order.
    confirmed: u64,
    pending: Vec<Update>,
    last_heard: u64,
    /// The agent's last mean share of each quantity, which stands in for a missing report.
    shares: Vec<f64>,
}

impl<'a> Rounds<'a> {
    /// The rollouts that each learner leaves of the budget, for measuring its result.
    pub const FINAL_ROLLOUTS: usize = 96;

    pub fn new(agents: &'a mut dyn Agents, outline: &'a NetworkOutline, state: &'a mut RoundState) -> Self {
        Self { agents, outline, state }
    }

    pub fn capabilities(&self) -> Capabilities {
        self.agents.capabilities()
    }

    pub fn is_discounted(&self) -> bool {
        self.state.discount < 1.0
    }

    pub fn spent(&self) -> u64 {
        self.state.spent
    }

    /// The rollouts that are left for learning, without those that are kept for measuring the result.
    pub fn left(&self) -> u64 {
        let kept = Self::FINAL_ROLLOUTS + tolerance_rollouts(self.outline.conditions, self.outline.episode.is_some());
        self.state.budget.saturating_sub(self.state.spent + kept as u64)
    }

    pub fn can_afford(&self, rollouts: usize) -> bool {
        rollouts as u64 <= self.left()
    }

    /// The plan of a round with no rollouts.
    pub fn idle(&self) -> Plan {
        self.plan(0, Vec::new())
    }

    pub fn update(&mut self, agent: usize, mut update: Update) {
        let record = &mut self.state.records[agent];
        // An agent that has long been silent has most likely not run this round's perturbations.
        if self.state.round > record.last_heard + 2 {
            match &mut update {
                Update::Descend(descent) => descent.weights.iter_mut().for_each(Vec::clear),
                Update::Step { weights, .. } => weights.clear(),
                _ => {}
            }
        }
        record.pending.push(update);
    }

    pub fn update_all(&mut self, update: &Update) {
        (0..self.state.records.len()).for_each(|agent| self.update(agent, update.clone()));
    }

    /// Plans rollouts from a reset, each on fresh noise.
    pub fn plan(&self, rollouts: usize, marks: Vec<Tick>) -> Plan {
        let turns = self.outline.turns(self.state.turns);
        Plan { turns, discount: self.state.discount, keeps_sums: true, ..Plan::new(rollouts, self.state.spent, marks) }
    }

    /// Turns a plan for the steady state into one for episodes, if the task is an episode.
    pub fn on_task(&self, steady: Plan) -> Plan {
        match self.outline.episode {
            Some(EpisodeTask { loads, ticks }) => Plan { marks: vec![0, ticks], start: Start::Rest, loads, ..steady },
            None => steady,
        }
    }

    pub fn run(&mut self, plan: Plan, trial: &dyn Fn(usize) -> Trial) -> Result<Readings> {
        self.state.round += 1;
        self.state.spent += plan.rollouts as u64;
        self.state.turns += plan.draws() as u64;
        let orders: Vec<Order> =
            (0..self.state.records.len()).map(|agent| self.state.order(agent, trial(agent))).collect();
        let attempts = match orders[0].trial {
            // No fault touches the gathering of results.
            Trial::Collect | Trial::Hold => None,
            Trial::Groups { .. } | Trial::Draw { .. } | Trial::Sphere { .. } => Some(ATTEMPTS),
            _ => Some(PROBE_ATTEMPTS),
        };
        let rollouts = plan.rollouts;
        let quantities = self.outline.quantities();
        let count = plan.segments() * quantities * rollouts;
        // Any gauges follow the meters.
        let has_gauges = plan.band.is_some();
        let fits = |report: &Report| report.readings.len() == count || has_gauges && report.readings.len() > count;
        let is_noisy = plan.loads != Loads::Quiet && rollouts > 0;
        let is_typical = matches!(orders[0].trial, Trial::Groups { .. } | Trial::Dither(_));
        let conditions = (0..rollouts).map(|rollout| plan.condition(rollout, self.outline.conditions)).collect();
        let round = self.state.round;
        let mut readings = Readings { round, rollouts, quantities, conditions, reports: Vec::new(), heard: Vec::new() };
        for (record, report) in self.state.records.iter_mut().zip(self.agents.exchange(plan, orders, attempts)?) {
            let report = report.filter(|report| report.round == round && fits(report));
            readings.heard.push(report.is_some());
            if let Some(report) = &report {
                record.confirmed += record.pending.drain(..).count() as u64;
                record.last_heard = round;
                if is_typical && report.readings.iter().all(|reading| reading.is_finite()) {
                    record.shares = report.readings.chunks(rollouts).take(quantities).map(mean).collect();
                }
            }
            let stand_in = |index: usize| {
                record.shares.get(index / rollouts % quantities).copied().filter(|_| is_noisy).unwrap_or(0.0)
            };
            let missing = || Report { readings: (0..count).map(stand_in).collect(), ..Report::default() };
            readings.reports.push(report.unwrap_or_else(missing));
        }
        if self.state.records.iter().all(|record| record.last_heard == 0) {
            return Err(Error::input("no agent answers the coordinator, so learning cannot begin")
                .help("let the faults on its links start later"));
        }
        Ok(readings)
    }

    /// Each agent's averaged row, column by column.
    pub fn collect(&mut self) -> Result<Vec<Vec<f64>>> {
        Ok(self.run(self.idle(), &|_| Trial::Collect)?.reports.into_iter().map(|report| report.row).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::Scripted;

    #[test]
    fn an_update_is_repeated_until_a_report_confirms_it() {
        let mut agents = Scripted::new(|_| 1.0);
        agents.silent_round = 2;
        let heard = agents.with_rounds(|rounds| {
            [0, 1, 0, 0].map(|updates| {
                (0..updates).for_each(|_| rounds.update(0, Update::Commit));
                let readings = rounds.run(rounds.plan(2, vec![0, 5]), &|_| Trial::Dither(Vec::new())).unwrap();
                // The last mean stands in for a missing report.
                assert_eq!(readings.means(0), [1.0]);
                readings.heard[0]
            })
        });
        assert_eq!(heard, [true, false, true, true]);
        let sent: Vec<_> = agents.orders.iter().map(|order| (order.earlier_updates, order.updates.len())).collect();
        assert_eq!(sent, [(0, 0), (0, 1), (0, 1), (1, 0)]);
    }
}
