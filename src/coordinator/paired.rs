//! SGDmax with the paired estimator. Every setting is a pure number: radii and steps are in units
//! of the cost and curvature that the rollouts measure.

use serde::{Deserialize, Serialize};

use super::credit::Credit;
use super::oracle::Oracle;
use super::probe::{self, Tap};
use super::rounds::{Readings, Rounds, mean};
use super::schedule::{Average, Schedule};
use super::{Iteration, Learner, Standing, Stop, start};
use crate::error::Result;
use crate::math::Estimate;
use crate::protocol::{Plan, Start, Trial, Update, Version};
use crate::scenario::{Limit, Tick};

const PAIRS: usize = 48;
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
const MOST_ROLLBACKS: u32 = 24;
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
    /// The count of averaged steps at which the averaged gain is next probed.
    next_review: u32,
    rollbacks: u32,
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
            next_review: 0,
            rollbacks: 0,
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
            learner.schedule.embolden();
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
    fn settle(&mut self, rounds: &mut Rounds) -> Result<()> {
        let plan = Plan { start: Start::Rest, ..rounds.plan(PAIRS, vec![2 * self.horizon, 4 * self.horizon]) };
        let readings = rounds.run(plan, |_| Trial::Hold(Version::Current))?;
        self.note_shares(&readings, 1.0);
        self.safe = readings.means(0);
        self.restart_average();
        Ok(())
    }

    fn restart_average(&mut self) {
        (self.average, self.next_review) = (Average::default(), 4);
    }

    fn note_shares(&mut self, readings: &Readings, weight: f64) {
        self.shares.resize(readings.reports.len(), vec![0.0; readings.quantities]);
        for (agent, shares) in self.shares.iter_mut().enumerate() {
            for (quantity, share) in shares.iter_mut().enumerate() {
                *share += weight * (mean(readings.share(agent, 0, quantity)) - *share);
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

    /// A rollout must outlast the network's memory, or the slow modes go unjudged.
    fn fit_horizon(&mut self, rounds: &mut Rounds) -> Result<()> {
        let memory = probe::ring_down(rounds, &self.weights(), 1e-3 * self.size(&self.safe), 4 * self.horizon)?;
        self.horizon = (2 * memory).max(self.horizon * 9 / 10).clamp(SHORTEST_HORIZON, LONGEST_HORIZON);
        Ok(())
    }

    /// Each agent's measure of cost: between its own share and the mean share in its circle. An agent
    /// with a small share then treads lightly, yet is not drowned by its neighbours' perturbations.
    fn stakes(&self) -> Vec<f64> {
        let sizes: Vec<f64> = self.shares.iter().map(|shares| self.size(shares)).collect();
        let stake = |(agent, own): (usize, &f64)| {
            let around = self.credit.sum(agent, |other| sizes[other]) / self.credit.circle(agent).len() as f64;
            (own.max(1e-3 * around) * around).sqrt()
        };
        sizes.iter().enumerate().map(stake).collect()
    }

    fn nudge_share(&self, rounds: &Rounds) -> f64 {
        match (rounds.roster.has_limits, rounds.roster.is_rough) {
            // Saturation makes a single rollout's slope wild, so the radius is as wide as is trusted.
            (true, _) => self.schedule.trust,
            (_, true) => ROUGH_NUDGE,
            _ => NUDGE,
        }
    }

    fn step(&mut self, rounds: &mut Rounds) -> Result<Iteration> {
        // For each agent, the cost that one whitened entry of its perturbation adds.
        let nudge = |(stake, inputs): (f64, &Vec<usize>)| {
            self.nudge_share(rounds) * stake / inputs.iter().sum::<usize>().max(1) as f64
        };
        let nudges: Vec<f64> = self.stakes().into_iter().zip(&rounds.roster.entries).map(nudge).collect();
        let plan = Plan { paired: true, ..rounds.plan(2 * PAIRS, vec![self.horizon / 10, self.horizon]) };
        let readings = rounds.run(plan, |agent| {
            let radii =
                self.curvatures[agent].iter().map(|curvature| (nudges[agent] / self.size(curvature)).sqrt() as f32);
            Trial::Pairs { radii: radii.map(|radius| if radius.is_finite() { radius } else { 0.0 }).collect() }
        })?;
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
            self.order_steps(rounds, &readings, &multipliers, &nudges, averaging);
            self.note_shares(&readings, 0.3);
            let weighed = values.iter().zip(self.weights()).filter(|&(&value, weight)| value * weight > 0.0);
            self.schedule.advance(mean(&weighed.map(|(value, _)| value.ln()).collect::<Vec<_>>()));
        }
        Ok(Iteration { rollouts: rounds.spent(), values, multipliers, rolled_back })
    }

    /// Folds each pair's difference in the Lagrangian into one weight for each agent.
    fn order_steps(
        &self,
        rounds: &mut Rounds,
        readings: &Readings,
        multipliers: &[f64],
        nudges: &[f64],
        averaging: f64,
    ) {
        let differences = |agent| {
            let mut differences = [0.0; PAIRS];
            for (quantity, weight) in [1.0].iter().chain(multipliers).enumerate() {
                let pairs = readings.share(agent, 0, quantity).chunks(2);
                differences.iter_mut().zip(pairs).for_each(|(sum, pair)| *sum += weight * (pair[0] - pair[1]));
            }
            differences
        };
        let differences: Vec<_> = (0..nudges.len()).map(differences).collect();
        let entries: Vec<f64> =
            rounds.roster.entries.iter().map(|inputs| inputs.iter().sum::<usize>() as f64).collect();
        for (agent, &nudge) in nudges.iter().enumerate().filter(|(_, nudge)| **nudge > 0.0) {
            let local: [f64; PAIRS] =
                std::array::from_fn(|pair| self.credit.sum(agent, |other| differences[other][pair]));
            // Every entry perturbed within the circle adds noise in proportion to the gradient.
            // A hub's many entries are each perturbed little, and count for less.
            let samples =
                PAIRS as f64 + self.credit.sum(agent, |other| entries[other] * (4.0 * nudges[other] / nudge).min(1.0));
            let scale = self.schedule.step() / (4.0 * nudge * samples);
            let weights = without_outliers(local).iter().map(|difference| (scale * difference) as f32).collect();
            let stake = nudge * entries[agent] / self.nudge_share(rounds);
            let reach = (self.schedule.trust * self.size(&self.shares[agent]).max(0.03 * stake) / nudge).sqrt() as f32;
            rounds.update(agent, Update::Step { round: readings.round, weights, reach, averaging: averaging as f32 });
        }
    }

    fn roll_back(&mut self, rounds: &mut Rounds) -> Result<()> {
        rounds.update_all(&Update::Rollback);
        self.schedule.distrust();
        self.rollbacks += 1;
        if self.rollbacks >= MOST_ROLLBACKS {
            self.stop = Some(Stop::Diverged);
        }
        self.settle(rounds)
    }

    /// Probes the averaged gain, and commits it or goes back. Returns whether it was stable.
    fn review(&mut self, rounds: &mut Rounds) -> Result<bool> {
        let tap = probe::tap(rounds, &self.credit, &self.weights(), 4 * self.horizon)?;
        if !tap.stable {
            self.horizon = (2 * self.horizon).min(LONGEST_HORIZON);
            self.roll_back(rounds)?;
            return Ok(false);
        }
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
        // This step, a review, a rollback and the final measurement.
        let needed = 2 * PAIRS + probe::most_rollouts(rounds) + PAIRS + Rounds::FINAL_ROLLOUTS;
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

/// Clips at about five standard deviations, so that one unstable perturbation cannot steer.
fn without_outliers(differences: [f64; PAIRS]) -> [f64; PAIRS] {
    let mut sizes = differences.map(f64::abs);
    let limit = 7.5 * *sizes.select_nth_unstable_by(PAIRS / 2, f64::total_cmp).1;
    differences.map(|difference| difference.min(limit).max(-limit))
}
