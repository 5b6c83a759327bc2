//! Sends orders and gathers reports, within a budget of rollouts.

use serde::{Deserialize, Serialize};

use super::{Roster, Team};
use crate::error::{Error, Result};
use crate::math::Estimate;
use crate::protocol::{Loads, Order, Plan, Report, Start, Trial, Update, Version};
use crate::scenario::Tick;

pub struct Rounds<'a> {
    team: &'a mut dyn Team,
    pub roster: &'a Roster,
    pub(super) ledger: &'a mut Ledger,
}

/// What the coordinator remembers from round to round, whatever the learner.
#[derive(Clone, Serialize, Deserialize)]
pub struct Ledger {
    round: u64,
    spent: u64,
    budget: u64,
    /// See [`Plan::discount`].
    pub(super) discount: f64,
    contacts: Vec<Contact>,
}

impl Ledger {
    pub fn new(roster: &Roster, budget: u64) -> Self {
        Self { round: 0, spent: 0, budget, discount: 1.0, contacts: vec![Contact::default(); roster.entries.len()] }
    }
}

/// How often a message is sent before the round goes on without it. A probe is worth more.
const ATTEMPTS: Tick = 3;
const PROBE_ATTEMPTS: Tick = 10;

/// What the coordinator keeps about one agent.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Contact {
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

    pub fn new(team: &'a mut dyn Team, roster: &'a Roster, ledger: &'a mut Ledger) -> Self {
        Self { team, roster, ledger }
    }

    pub fn spent(&self) -> u64 {
        self.ledger.spent
    }

    pub(super) fn left(&self) -> u64 {
        self.ledger.budget.saturating_sub(self.ledger.spent)
    }

    pub(super) fn can_afford(&self, rollouts: usize) -> bool {
        rollouts as u64 <= self.left()
    }

    /// A round with no rollouts.
    pub(super) fn idle(&self) -> Plan {
        Plan { keep: false, ..self.plan(0, Vec::new()) }
    }

    pub(super) fn update(&mut self, agent: usize, mut update: Update) {
        let contact = &mut self.ledger.contacts[agent];
        // An agent that has long been silent has most likely not run this round's perturbations.
        if let (Update::Step { weights, .. }, true) = (&mut update, self.ledger.round > contact.last_heard + 2) {
            weights.clear();
        }
        contact.pending.push(update);
    }

    pub(super) fn update_all(&mut self, update: &Update) {
        (0..self.ledger.contacts.len()).for_each(|agent| self.update(agent, update.clone()));
    }

    /// Unpaired rollouts on fresh noise, from where the last ones ended.
    pub(super) fn plan(&self, rollouts: usize, marks: Vec<Tick>) -> Plan {
        Plan {
            rollouts,
            first_stream: self.ledger.spent,
            paired: false,
            marks,
            start: Start::Carried,
            loads: Loads::Noise,
            keep: true,
            discount: self.ledger.discount,
        }
    }

    pub(super) fn run(&mut self, plan: Plan, mut trial: impl FnMut(usize) -> Trial) -> Result<Readings> {
        self.ledger.round += 1;
        self.ledger.spent += plan.rollouts as u64;
        let order = |(agent, contact): (usize, &Contact)| Order {
            round: self.ledger.round,
            earlier_updates: contact.confirmed,
            updates: contact.pending.clone(),
            trial: trial(agent),
        };
        let orders: Vec<Order> = self.ledger.contacts.iter().enumerate().map(order).collect();
        let attempts = match orders[0].trial {
            // Results are gathered past any fault.
            Trial::Collect | Trial::Hold(Version::Averaged) if plan.loads != Loads::Quiet => None,
            Trial::Tap { .. } | Trial::Hold(_) => Some(PROBE_ATTEMPTS),
            _ => Some(ATTEMPTS),
        };
        let (rollouts, quantities) = (plan.rollouts, self.roster.quantities());
        let (count, is_noisy) = (plan.segments() * quantities * rollouts, plan.loads != Loads::Quiet && rollouts > 0);
        let mut readings =
            Readings { round: self.ledger.round, rollouts, quantities, reports: Vec::new(), heard: Vec::new() };
        for (contact, report) in self.ledger.contacts.iter_mut().zip(self.team.exchange(plan, orders, attempts)?) {
            let report = report.filter(|report| report.round == self.ledger.round && report.readings.len() == count);
            readings.heard.push(report.is_some());
            if let Some(report) = &report {
                contact.confirmed += contact.pending.drain(..).count() as u64;
                contact.last_heard = self.ledger.round;
                if is_noisy && report.readings.iter().all(|reading| reading.is_finite()) {
                    contact.shares = report.readings.chunks(rollouts).take(quantities).map(mean).collect();
                }
            }
            let stand_in = |index: usize| {
                contact.shares.get(index / rollouts % quantities).copied().filter(|_| is_noisy).unwrap_or(0.0)
            };
            readings.reports.push(
                report.unwrap_or_else(|| Report { readings: (0..count).map(stand_in).collect(), ..Report::default() }),
            );
        }
        if self.ledger.contacts.iter().all(|contact| contact.last_heard == 0) {
            return Err(Error::input("no agent answers the coordinator, so learning cannot begin")
                .help("let the faults on its links start later"));
        }
        Ok(readings)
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
    /// With stand-ins for those that are missing.
    pub reports: Vec<Report>,
    pub heard: Vec<bool>,
}

impl Readings {
    /// One agent's share of a quantity, in each rollout.
    pub fn share(&self, agent: usize, segment: usize, quantity: usize) -> &[f64] {
        &self.reports[agent].readings[(segment * self.quantities + quantity) * self.rollouts..][..self.rollouts]
    }

    /// The mean over the rollouts of one agent's share of each quantity.
    pub fn shares(&self, agent: usize, segment: usize) -> Vec<f64> {
        (0..self.quantities).map(|quantity| mean(self.share(agent, segment, quantity))).collect()
    }

    /// Puts these shares in the place of all that an agent measured.
    pub fn overrule(&mut self, agent: usize, shares: &[f64]) {
        self.reports[agent]
            .readings
            .chunks_mut(self.rollouts)
            .zip(shares.iter().cycle())
            .for_each(|(readings, &share)| readings.fill(share));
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
