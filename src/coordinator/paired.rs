//! SGDmax with the paired estimator. Every setting is a pure number: radii and steps are in units
//! of the cost and curvature that the rollouts measure.

use serde::{Deserialize, Serialize};

use super::credit::Credit;
use super::oracle::Oracle;
use super::probe::{self, Tap};
use super::rounds::{Readings, Rounds, mean};
use super::schedule::{Average, Schedule};
use super::steps::{PAIRS, Steps};
use super::trust::Trust;
use super::{Iteration, Learner, Standing, Stop, start};
use crate::error::Result;
use crate::math::Estimate;
use crate::protocol::{Plan, Start, Trial, Update, Version};
use crate::scenario::{Limit, Tick};

const SHORTEST_HORIZON: Tick = 240;
const LONGEST_HORIZON: Tick = 6400;
/// A perturbation adds about this share to the local cost. A pair shares its noise, so a small
/// radius costs no precision, and a large one would upset the slow modes.
const NUDGE: f64 = 1e-6;
/// Where the cost jumps, a perturbation must outweigh the jumps.
const ROUGH_NUDGE: f64 = 1e-4;
/// A batch that costs this many times the last stable level is a runaway.
const RUNAWAY: f64 = 3.0;
const PROBE_TICKS: Tick = 4 * SHORTEST_HORIZON;
/// How often a discount is eased before the search for a stable gain is given up.
const MOST_STAGES: u32 = 60;
/// The gain has settled when its change between two reviews is worth this share of the Lagrangian.
const STILL: f64 = 1.5e-3;

#[derive(Clone, Serialize, Deserialize)]
pub struct Paired {
    credit: Credit,
    oracles: Vec<Oracle>,
    schedule: Schedule,
    average: Average,
    /// How often the start gain was halved.
    halvings: u32,
    /// The length of a rollout.
    horizon: Tick,
    /// By agent, input and quantity.
    curvatures: Vec<Vec<Vec<f64>>>,
    /// Each agent's recent share of each quantity.
    shares: Vec<Vec<f64>>,
    /// Each quantity under the gain last committed.
    safe: Vec<f64>,
    /// Each agent's share of them.
    safe_shares: Vec<Vec<f64>>,
    trusts: Vec<Trust>,
    /// The count of averaged steps at which the averaged gain is next probed.
    next_review: u32,
    stop: Option<Stop>,
}

impl Paired {
    /// `None` if no stable start is found.
    pub fn start(rounds: &mut Rounds) -> Result<Option<Self>> {
        let credit = Credit::new(rounds.roster);
        let mut learner = match start::back_off(rounds, &credit, PROBE_TICKS, 8 * PAIRS)? {
            Some((tap, halvings)) => Self::settled(rounds, credit, tap, halvings)?,
            None if rounds.roster.limits.iter().any(|limit| matches!(limit, Limit::Fraction(_))) => return Ok(None),
            None => match Self::annealed(rounds, credit)? {
                Some(learner) => learner,
                None => return Ok(None),
            },
        };
        learner.fit_horizon(rounds)?;
        let (bounds, safe) = (start::bounds(rounds, 2 * PAIRS, learner.horizon)?, &learner.safe);
        learner.oracles =
            bounds.into_iter().zip(&safe[1..]).map(|(bound, &value)| Oracle::new(bound, safe[0], value)).collect();
        Ok(Some(learner))
    }

    /// A learner of the cost alone, at the gain that `tap` found stable.
    fn settled(rounds: &mut Rounds, credit: Credit, tap: Tap, halvings: u32) -> Result<Self> {
        let mut learner = Self {
            credit,
            oracles: vec![Oracle::new(None, 0.0, 0.0); rounds.roster.limits.len()],
            schedule: Schedule::new(),
            average: Average::default(),
            halvings,
            horizon: SHORTEST_HORIZON,
            curvatures: tap.curvatures,
            shares: Vec::new(),
            safe: Vec::new(),
            safe_shares: Vec::new(),
            trusts: vec![Trust::new(); rounds.roster.entries.len()],
            next_review: 0,
            stop: None,
        };
        rounds.update_all(&Update::Scale(1.0));
        learner.settle(rounds)?;
        rounds.update_all(&Update::Commit);
        start::require_cost(learner.safe[0]).map(|()| learner)
    }

    /// For a plant that no fraction of the start gain holds: learns from zero gain under a discount,
    /// and eases the discount as the gain comes to hold more.
    fn annealed(rounds: &mut Rounds, credit: Credit) -> Result<Option<Self>> {
        rounds.update_all(&Update::Scale(0.0));
        let Some(tap) = start::ease_discount(rounds, &credit, PROBE_TICKS, 0.0, f64::MAX)? else {
            return Ok(None);
        };
        let mut learner = Self::settled(rounds, credit, tap, 0)?;
        for _ in 0..MOST_STAGES {
            if rounds.ledger.discount == 1.0 {
                return Ok(Some(learner));
            }
            learner.trusts.iter_mut().for_each(Trust::embolden);
            while learner.average.count < 12 && learner.stop.is_none() {
                learner.iterate(rounds)?;
            }
            let (discount, level) =
                (rounds.ledger.discount, learner.curvatures.iter().flatten().map(|input| input[0]).sum::<f64>());
            match start::ease_discount(rounds, &learner.credit, PROBE_TICKS, discount, 3.0 * level)? {
                Some(tap) if learner.stop.is_none() => learner = Self::settled(rounds, learner.credit, tap, 0)?,
                _ => break,
            }
        }
        Ok(None)
    }

    /// Runs the gain from rest until the states are typical of it.
    fn warm_up(&self, rounds: &mut Rounds) -> Result<Readings> {
        let plan = Plan { start: Start::Rest, ..rounds.plan(PAIRS, vec![2 * self.horizon, 4 * self.horizon]) };
        rounds.run(plan, |_| Trial::Hold(Version::Current))
    }

    /// Begins afresh from a gain that is known to be stable.
    fn settle(&mut self, rounds: &mut Rounds) -> Result<()> {
        let readings = self.warm_up(rounds)?;
        self.note_shares(&readings, 1.0);
        (self.safe, self.safe_shares) = (readings.means(0), self.shares.clone());
        self.restart_average();
        Ok(())
    }

    fn restart_average(&mut self) {
        (self.average, self.next_review) = (Average::default(), 4);
    }

    fn note_shares(&mut self, readings: &Readings, weight: f64) {
        self.shares.resize(readings.reports.len(), vec![0.0; readings.quantities]);
        for (agent, shares) in self.shares.iter_mut().enumerate() {
            for (share, measured) in shares.iter_mut().zip(readings.shares(agent, 0)) {
                *share += weight * (measured - *share);
            }
        }
    }

    /// One for the cost, and each constraint's typical multiplier.
    fn weights(&self) -> Vec<f64> {
        std::iter::once(1.0).chain(self.oracles.iter().map(Oracle::typical)).collect()
    }

    /// The size of the Lagrangian that these quantities make.
    fn size(&self, quantities: &[f64]) -> f64 {
        let constrained = self.oracles.iter().zip(&quantities[1..]);
        quantities[0] + constrained.map(|(oracle, value)| oracle.typical() * value.abs()).sum::<f64>()
    }

    fn sizes(&self, shares: &[Vec<f64>]) -> Vec<f64> {
        shares.iter().map(|shares| self.size(shares)).collect()
    }

    /// A rollout must outlast the network's memory, or the slow modes go unjudged.
    fn fit_horizon(&mut self, rounds: &mut Rounds) -> Result<()> {
        let memory = probe::ring_down(rounds, &self.weights(), 1e-3 * self.size(&self.safe), 4 * self.horizon)?;
        self.horizon = (2 * memory).max(self.horizon * 9 / 10).clamp(SHORTEST_HORIZON, LONGEST_HORIZON);
        Ok(())
    }

    /// Each agent's measure of cost: between its own share and the mean share in its circle. An agent
    /// with a small share then treads lightly, yet is not drowned by its neighbours' perturbations.
    fn stakes(&self) -> Vec<f64> {
        let sizes = self.sizes(&self.shares);
        let stake = |(agent, own): (usize, &f64)| {
            let around = self.credit.sum(agent, |other| sizes[other]) / self.credit.sum(agent, |_| 1.0);
            (own.max(1e-3 * around) * around).sqrt()
        };
        sizes.iter().enumerate().map(stake).collect()
    }

    /// For each agent, the most cost that its step's change of the control may be worth.
    fn reaches(&self, stakes: &[f64]) -> Vec<f64> {
        let sizes = self.sizes(&self.shares);
        let reach = |(agent, trust): (usize, &Trust)| {
            let least = match self.credit.serves_many(agent) {
                // A hub can do far more for its neighbours than its own share suggests.
                true => (sizes[agent] * self.credit.sum(agent, |other| sizes[other])).sqrt(),
                false => 0.0,
            };
            trust.share * sizes[agent].max(least).max(0.03 * stakes[agent])
        };
        self.trusts.iter().enumerate().map(reach).collect()
    }

    fn nudge_share(&self, rounds: &Rounds, agent: usize) -> f64 {
        match (rounds.roster.has_limits, rounds.roster.is_rough) {
            // Saturation makes a single rollout's slope wild, so the radius is as wide as is trusted.
            (true, _) => self.trusts[agent].share,
            (_, true) => ROUGH_NUDGE,
            _ => NUDGE,
        }
    }

    fn step(&mut self, rounds: &mut Rounds) -> Result<Iteration> {
        let stakes = self.stakes();
        let nudge = |(agent, &stake): (usize, &f64)| {
            self.nudge_share(rounds, agent) * stake / rounds.roster.breadths[agent].max(1.0)
        };
        let nudges: Vec<f64> = stakes.iter().enumerate().map(nudge).collect();
        let plan = Plan { paired: true, ..rounds.plan(2 * PAIRS, vec![self.horizon / 10, self.horizon]) };
        let mut readings = rounds.run(plan, |agent| {
            let radii =
                self.curvatures[agent].iter().map(|curvature| (nudges[agent] / self.size(curvature)).sqrt() as f32);
            Trial::Pairs {
                pairs: self.credit.turn(agent, PAIRS),
                radii: radii.map(|radius| if radius.is_finite() { radius } else { 0.0 }).collect(),
            }
        })?;
        let strays = self.strays(&readings);
        strays.iter().for_each(|&agent| readings.overrule(agent, &self.shares[agent]));
        let of_pairs = |quantity| readings.totals(0, quantity).chunks(2).map(mean).collect();
        let batch: Vec<Estimate> = (0..readings.quantities).map(of_pairs).collect();
        let values: Vec<f64> = batch.iter().map(Estimate::mean).collect();
        let rolled_back = !(0.0..RUNAWAY * self.size(&self.safe)).contains(&self.size(&values));
        let mut multipliers = vec![0.0; self.oracles.len()];
        if rolled_back {
            self.roll_back(rounds)?;
        } else {
            let pace = self.schedule.pace();
            multipliers =
                self.oracles.iter_mut().zip(&values[1..]).map(|(oracle, &value)| oracle.choose(value, pace)).collect();
            let averaging = self.average.add(&batch);
            let steps = Steps {
                credit: &self.credit,
                schedule: &self.schedule,
                nudges: &nudges,
                reaches: self.reaches(&stakes),
                averaging,
            };
            steps.order(rounds, &readings, &multipliers);
            self.note_shares(&readings, 0.3);
            let weighed = values.iter().zip(self.weights()).filter(|&(&value, weight)| value * weight > 0.0);
            self.schedule.advance(mean(&weighed.map(|(value, _)| value.ln()).collect::<Vec<_>>()));
            self.trusts.iter_mut().for_each(Trust::grow);
            if !strays.is_empty() {
                self.send_back(rounds, &strays);
                self.warm_up(rounds)?;
            }
        }
        Ok(Iteration { rollouts: rounds.spent(), values, multipliers, rolled_back })
    }

    /// The agents around which the network has run away, if that has happened only here and there.
    fn strays(&self, readings: &Readings) -> Vec<usize> {
        let sizes: Vec<f64> = (0..self.shares.len()).map(|agent| self.size(&readings.shares(agent, 0))).collect();
        let safe = self.sizes(&self.safe_shares);
        // Where there is next to no cost, a manifold rise means nothing.
        let least = 0.1 * mean(&safe);
        let is_calm = |agent| {
            self.credit.sum(agent, |other| sizes[other])
                <= RUNAWAY * self.credit.sum(agent, |other| safe[other]).max(least)
        };
        self.if_few((0..sizes.len()).filter(|&agent| !is_calm(agent)).collect())
    }

    /// Trouble that has spread further is the whole network's.
    fn if_few(&self, agents: Vec<usize>) -> Vec<usize> {
        if self.credit.is_local() && 2 * agents.len() <= self.trusts.len() { agents } else { Vec::new() }
    }

    /// Has these agents go back to their rows last committed, and take shorter steps.
    fn send_back(&mut self, rounds: &mut Rounds, agents: &[usize]) {
        for &agent in agents {
            rounds.update(agent, Update::Rollback);
            self.trusts[agent].note_rollback();
            if self.trusts[agent].is_spent() {
                self.stop = Some(Stop::Diverged);
            }
        }
    }

    fn roll_back(&mut self, rounds: &mut Rounds) -> Result<()> {
        self.send_back(rounds, &Vec::from_iter(0..self.trusts.len()));
        self.settle(rounds)
    }

    /// Probes the averaged gain, and commits it or goes back. Returns whether it was stable.
    fn review(&mut self, rounds: &mut Rounds) -> Result<bool> {
        let mut tap = probe::tap(rounds, &self.credit, &self.weights(), 4 * self.horizon)?;
        let strays = self.if_few((0..tap.restless.len()).filter(|&agent| !tap.stable && tap.restless[agent]).collect());
        if !strays.is_empty() {
            self.send_back(rounds, &strays);
            tap = probe::tap(rounds, &self.credit, &self.weights(), 4 * self.horizon)?;
        }
        if !tap.stable {
            self.horizon = (2 * self.horizon).min(LONGEST_HORIZON);
            self.roll_back(rounds)?;
            return Ok(false);
        }
        self.safe_shares = self.shares.clone();
        rounds.update_all(&Update::Commit);
        let movement = self.movement(&tap);
        for (known, measured) in self.curvatures.iter_mut().zip(tap.curvatures) {
            if measured.iter().any(|input| input[0] > 0.0) {
                *known = measured;
            }
        }
        let earlier = std::mem::replace(&mut self.safe, self.average.values.clone());
        let crawling =
            |(oracle, quantity): (&Oracle, usize)| oracle.is_crawling(earlier[quantity], self.safe[quantity]);
        let crawling = self.average.count >= 40 && self.oracles.iter().zip(1..).any(crawling);
        self.next_review = self.average.count + (self.average.count / 2).max(4);
        self.fit_horizon(rounds)?;
        let stalled = crawling || self.average.count >= 18 && movement < 2.0 * STILL;
        if stalled && self.oracles.iter_mut().map(Oracle::escalate).max() == Some(true) {
            self.schedule.rewind();
            self.restart_average();
        } else if crawling || self.average.count >= 40 && movement < STILL {
            self.stop = self.verdict();
        }
        Ok(true)
    }

    /// The share of the Lagrangian that the averaged gain's change since the last review is worth.
    fn movement(&self, tap: &Tap) -> f64 {
        let inputs = tap
            .curvatures
            .iter()
            .zip(&tap.movements)
            .flat_map(|(curvatures, movements)| curvatures.iter().zip(movements));
        inputs.map(|(curvature, movement)| self.size(curvature) * movement).sum::<f64>() / self.size(&self.safe)
    }

    /// For a gain that has settled.
    fn verdict(&self) -> Option<Stop> {
        if self.oracles.iter().any(Oracle::is_exhausted) {
            return Some(Stop::BoundOutOfReach);
        }
        let values = &self.average.values;
        let satisfied = |(oracle, quantity): (&Oracle, usize)| {
            oracle.is_satisfied(values[quantity], self.average.error(quantity), values[0])
        };
        self.oracles.iter().zip(1..).all(satisfied).then_some(Stop::Converged)
    }
}

impl Learner for Paired {
    fn iterate(&mut self, rounds: &mut Rounds) -> Result<Option<Iteration>> {
        // This step, a review, a rollback and the final measurement. A rollback of a few agents may come first.
        let setback = probe::most_rollouts(rounds) + PAIRS;
        let needed = 2 * PAIRS + setback * if self.credit.is_local() { 2 } else { 1 } + Rounds::FINAL_ROLLOUTS;
        if !rounds.can_afford(needed) {
            self.stop = Some(Stop::Budget);
            return Ok(None);
        }
        let mut iteration = self.step(rounds)?;
        if !iteration.rolled_back && (self.average.count >= self.next_review || !rounds.can_afford(needed)) {
            iteration.rolled_back = !self.review(rounds)?;
        }
        Ok(Some(iteration))
    }

    fn stop(&self) -> Option<Stop> {
        self.stop
    }

    fn standing(&self) -> Standing {
        Standing {
            bounds: self.oracles.iter().map(|oracle| oracle.bound).collect(),
            multipliers: self.oracles.iter().map(Oracle::mean_multiplier).collect(),
            halvings: self.halvings,
            horizon: self.horizon,
        }
    }
}
