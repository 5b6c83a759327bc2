//! Sends orders and gathers reports, within a budget of rollouts.

use serde::{Deserialize, Serialize};

use super::outline::NetworkOutline;
use super::readings::{Readings, mean};
use crate::error::{Error, Result};
use crate::model::Tick;
use crate::numeric::Estimate;
use crate::protocol::{EpisodeTask, Loads, Order, Plan, Report, Sharing, Start, Trial, Turns, Update};

/// The agents, as the coordinator reaches them.
pub trait Agents {
    /// Gives each agent its order, has the plan run, and returns the reports that arrive. Each
    /// message is sent up to `attempts` times; with `None`, no fault touches it.
    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, attempts: Option<Tick>) -> Result<Vec<Option<Report>>>;
}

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
    /// See [`Plan::discount`].
    pub discount: f64,
    /// Whether the states that the grid has kept are those of a runaway.
    pub has_run_away: bool,
    records: Vec<AgentRecord>,
}

impl RoundState {
    /// After `round` rounds, which have spent `spent` of the `budget`.
    pub fn new(outline: &NetworkOutline, budget: u64, round: u64, spent: u64) -> Self {
        let record = AgentRecord { last_heard: round, ..AgentRecord::default() };
        Self { round, spent, budget, discount: 1.0, has_run_away: false, records: vec![record; outline.entries.len()] }
    }

    /// This round's order to an agent, with the updates that it has not yet confirmed.
    pub fn order(&self, agent: usize, trial: Trial) -> Order {
        let record = &self.records[agent];
        Order { round: self.round, earlier_updates: record.confirmed, updates: record.pending.clone(), trial }
    }
}

/// How often a message is sent before the round goes on without it. Most rounds only add to a mean; the
/// others decide something, and are worth more.
const ATTEMPTS: Tick = 3;
const PROBE_ATTEMPTS: Tick = 10;

/// At the end, in the steady state, and as many in episodes.
const ROLLOUTS_OF_A_CONDITION: usize = 16;

/// What a learner leaves of the budget for measuring its result in each of so many `conditions`.
pub fn tolerance_rollouts(conditions: usize, has_episodes: bool) -> usize {
    if conditions > 1 { ROLLOUTS_OF_A_CONDITION * conditions * (1 + usize::from(has_episodes)) } else { 0 }
}

/// What the coordinator keeps about one agent.
#[derive(Clone, Default, Serialize, Deserialize)]
struct AgentRecord {
    /// How many updates a report has confirmed, and the rest, which go out with each order.
    confirmed: u64,
    pending: Vec<Update>,
    last_heard: u64,
    /// Its last mean share of each quantity, which stands in for a missing report.
    shares: Vec<f64>,
}

impl<'a> Rounds<'a> {
    /// What each learner leaves of the budget, for measuring its result.
    pub const FINAL_ROLLOUTS: usize = 96;

    pub fn new(agents: &'a mut dyn Agents, outline: &'a NetworkOutline, state: &'a mut RoundState) -> Self {
        Self { agents, outline, state }
    }

    pub fn spent(&self) -> u64 {
        self.state.spent
    }

    /// Without those for measuring the result.
    pub fn left(&self) -> u64 {
        let kept = Self::FINAL_ROLLOUTS + tolerance_rollouts(self.outline.conditions, self.outline.episode.is_some());
        self.state.budget.saturating_sub(self.state.spent + kept as u64)
    }

    pub fn can_afford(&self, rollouts: usize) -> bool {
        rollouts as u64 <= self.left()
    }

    /// A round with no rollouts.
    pub fn idle(&self) -> Plan {
        Plan { keep: false, ..self.plan(0, Vec::new()) }
    }

    pub fn update(&mut self, agent: usize, mut update: Update) {
        let record = &mut self.state.records[agent];
        // An agent that has long been silent has most likely not run this round's perturbations.
        if self.state.round > record.last_heard + 2 {
            match &mut update {
                Update::Gradients { .. } => return,
                Update::Step { weights, .. } | Update::Stride { weights, .. } => weights.clear(),
                _ => {}
            }
        }
        record.pending.push(update);
    }

    pub fn update_all(&mut self, update: &Update) {
        (0..self.state.records.len()).for_each(|agent| self.update(agent, update.clone()));
    }

    /// Unpaired rollouts on fresh noise, from where the last ones ended.
    pub fn plan(&self, rollouts: usize, marks: Vec<Tick>) -> Plan {
        Plan {
            rollouts,
            first_stream: self.state.spent,
            sharing: Sharing::None,
            kicked: 0,
            // A pair takes one turn, so batches of pairs follow on from each other.
            turns: self.outline.turns(self.state.spent / 2),
            marks,
            start: Start::Carried,
            loads: Loads::Noise,
            keep: true,
            discount: self.state.discount,
            band: None,
        }
    }

    /// `steady`, unless the task is an episode.
    pub fn on_task(&self, steady: Plan) -> Plan {
        match self.outline.episode {
            Some(EpisodeTask { loads, ticks }) => Plan { marks: vec![0, ticks], start: Start::Rest, loads, ..steady },
            None => steady,
        }
    }

    pub fn run(&mut self, plan: Plan, trial: &dyn Fn(usize) -> Trial) -> Result<Readings> {
        self.state.round += 1;
        self.state.spent += plan.rollouts as u64;
        let orders: Vec<Order> =
            (0..self.state.records.len()).map(|agent| self.state.order(agent, trial(agent))).collect();
        let attempts = match orders[0].trial {
            // Results are gathered past any fault.
            Trial::Collect | Trial::Hold => None,
            Trial::Pairs { .. } | Trial::Draw { .. } | Trial::Sphere { .. } => Some(ATTEMPTS),
            _ => Some(PROBE_ATTEMPTS),
        };
        let rollouts = plan.rollouts;
        let quantities = self.outline.quantities();
        let count = plan.segments() * quantities * rollouts;
        let is_noisy = plan.loads != Loads::Quiet && rollouts > 0;
        let plan_keeps = plan.keep && is_noisy;
        let conditions = (0..rollouts).map(|rollout| plan.condition(rollout, self.outline.conditions)).collect();
        let mut readings = Readings {
            round: self.state.round,
            rollouts,
            quantities,
            conditions,
            reports: Vec::new(),
            heard: Vec::new(),
        };
        for (record, report) in self.state.records.iter_mut().zip(self.agents.exchange(plan, orders, attempts)?) {
            let report = report.filter(|report| report.round == self.state.round && report.readings.len() == count);
            readings.heard.push(report.is_some());
            if let Some(report) = &report {
                record.confirmed += record.pending.drain(..).count() as u64;
                record.last_heard = self.state.round;
                if plan_keeps && report.readings.iter().all(|reading| reading.is_finite()) {
                    record.shares = report.readings.chunks(rollouts).take(quantities).map(mean).collect();
                }
            }
            let stand_in = |index: usize| {
                record.shares.get(index / rollouts % quantities).copied().filter(|_| is_noisy).unwrap_or(0.0)
            };
            readings.reports.push(
                report.unwrap_or_else(|| Report { readings: (0..count).map(stand_in).collect(), ..Report::default() }),
            );
        }
        if self.state.records.iter().all(|record| record.last_heard == 0) {
            return Err(Error::input("no agent answers the coordinator, so learning cannot begin")
                .help("let the faults on its links start later"));
        }
        Ok(readings)
    }

    /// Measures the averaged gain over `ticks`, after a warm-up from rest, without a tolerated fault.
    pub fn measure(&mut self, rollouts: usize, warmup: Tick, ticks: Tick) -> Result<SteadyMeasurement> {
        Ok(SteadyMeasurement::new(&self.run(self.steady_plan(rollouts, warmup, ticks), &|_| Trial::Hold)?, 0))
    }

    /// Likewise in each condition. If the task is an episode, each also has its mean cost in those.
    pub fn measure_each_condition(
        &mut self,
        warmup: Tick,
        ticks: Tick,
    ) -> Result<Vec<(SteadyMeasurement, Option<f64>)>> {
        let conditions = self.outline.conditions;
        let rollouts = ROLLOUTS_OF_A_CONDITION * conditions;
        let turns = Turns { rollouts, ..Turns::default() };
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
        Plan { start: Start::Rest, keep: false, turns: Turns::default(), ..self.plan(rollouts, marks) }
    }

    /// The averaged gain's figures on the task: those of [`Self::measure`], or of whole episodes.
    pub fn measure_task(&mut self, rollouts: usize, warmup: Tick, ticks: Tick) -> Result<Vec<Estimate>> {
        if self.outline.episode.is_none() {
            return Ok(self.measure(rollouts, warmup, ticks)?.values);
        }
        let readings = self.run(
            self.on_task(Plan { keep: false, turns: Turns::default(), ..self.plan(rollouts, Vec::new()) }),
            &|_| Trial::Hold,
        )?;
        Ok((0..readings.quantities).map(|quantity| readings.totals(0, quantity).into_iter().collect()).collect())
    }

    /// Each agent's averaged row, column by column.
    pub fn collect(&mut self) -> Result<Vec<Vec<f64>>> {
        Ok(self.run(self.idle(), &|_| Trial::Collect)?.reports.into_iter().map(|report| report.row).collect())
    }
}

pub struct SteadyMeasurement {
    /// The cost, then each constrained quantity.
    pub values: Vec<Estimate>,
    /// Of the cost, from the first half of a rollout to the second.
    pub rise: Estimate,
}

impl SteadyMeasurement {
    /// From the rollouts of one condition.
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
