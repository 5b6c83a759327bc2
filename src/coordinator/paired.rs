//! SGDmax with the paired estimator. Every setting is a pure number: radii and steps are in units
//! of the cost and curvature that the rollouts measure.

use serde::{Deserialize, Serialize};

use super::learner::{Learner, LearnerSummary};
use super::neighbourhoods::Neighbourhoods;
use super::oracle::Oracle;
use super::probe::{self, ImpulseResponse};
use super::rounds::{Readings, Rounds, mean};
use super::schedule::{Average, Schedule};
use super::start;
use super::steps::{PAIRS, Steps};
use super::trust_region::TrustRegion;
use crate::error::Result;
use crate::model::{Iteration, Limit, Stability, Stop, Tick};
use crate::numeric::Estimate;
use crate::protocol::{Plan, Start, Trial, Update, Version};

const SHORTEST_HORIZON: Tick = 240;
const LONGEST_HORIZON: Tick = 6400;
/// A perturbation adds about this share to the local cost. A pair shares its noise, so a small
/// radius costs no precision, and a large one would upset the slow modes.
const PERTURBATION_SHARE: f64 = 1e-6;
/// Where the cost jumps, a perturbation must outweigh the jumps.
const ROUGH_PERTURBATION_SHARE: f64 = 1e-4;
/// A batch that costs this many times the last stable level is a runaway.
const RUNAWAY: f64 = 3.0;
const PROBE_TICKS: Tick = 4 * SHORTEST_HORIZON;
/// How often a discount is eased before the search for a stable gain is given up.
const MOST_STAGES: u32 = 60;
/// The gain has settled when its change between two reviews is worth this share of the Lagrangian.
const SETTLED: f64 = 1.5e-3;

#[derive(Clone, Serialize, Deserialize)]
pub struct Paired {
    neighbourhoods: Neighbourhoods,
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
    committed: Vec<f64>,
    /// Each agent's share of them.
    committed_shares: Vec<Vec<f64>>,
    trust_regions: Vec<TrustRegion>,
    /// The count of averaged steps at which the averaged gain is next probed.
    next_review: u32,
    stop: Option<Stop>,
}

impl Paired {
    /// `None` if no stable start is found.
    pub fn start(rounds: &mut Rounds) -> Result<Option<Self>> {
        let neighbourhoods = Neighbourhoods::new(rounds.outline);
        let mut learner = match start::back_off(rounds, &neighbourhoods, PROBE_TICKS, 8 * PAIRS)? {
            Some((response, halvings)) => Self::settled(rounds, neighbourhoods, response, halvings)?,
            None if rounds.outline.limits.iter().any(|limit| matches!(limit, Limit::Fraction(_))) => return Ok(None),
            None => match Self::annealed(rounds, neighbourhoods)? {
                Some(learner) => learner,
                None => return Ok(None),
            },
        };
        learner.fit_horizon(rounds)?;
        let bounds = start::bounds(rounds, 2 * PAIRS, learner.horizon)?;
        let committed = &learner.committed;
        learner.oracles = bounds
            .into_iter()
            .zip(&committed[1..])
            .map(|(bound, &value)| Oracle::new(bound, committed[0], value))
            .collect();
        Ok(Some(learner))
    }

    /// A learner of the cost alone, at the gain that `response` found stable.
    fn settled(
        rounds: &mut Rounds,
        neighbourhoods: Neighbourhoods,
        response: ImpulseResponse,
        halvings: u32,
    ) -> Result<Self> {
        let mut learner = Self {
            neighbourhoods,
            oracles: vec![Oracle::new(None, 0.0, 0.0); rounds.outline.limits.len()],
            schedule: Schedule::new(),
            average: Average::default(),
            halvings,
            horizon: SHORTEST_HORIZON,
            curvatures: response.curvatures,
            shares: Vec::new(),
            committed: Vec::new(),
            committed_shares: Vec::new(),
            trust_regions: vec![TrustRegion::new(); rounds.outline.entries.len()],
            next_review: 0,
            stop: None,
        };
        rounds.update_all(&Update::Scale(1.0));
        learner.settle(rounds)?;
        rounds.update_all(&Update::Commit);
        start::require_cost(learner.committed[0]).map(|()| learner)
    }

    /// For a plant that no fraction of the start gain holds: learns from zero gain under a discount,
    /// and eases the discount as the gain comes to hold more.
    fn annealed(rounds: &mut Rounds, neighbourhoods: Neighbourhoods) -> Result<Option<Self>> {
        rounds.update_all(&Update::Scale(0.0));
        let Some(response) = start::ease_discount(rounds, &neighbourhoods, PROBE_TICKS, 0.0, f64::MAX)? else {
            return Ok(None);
        };
        let mut learner = Self::settled(rounds, neighbourhoods, response, 0)?;
        for _ in 0..MOST_STAGES {
            if rounds.state.discount == 1.0 {
                return Ok(Some(learner));
            }
            learner.trust_regions.iter_mut().for_each(TrustRegion::widen_fully);
            while learner.average.count < 12 && learner.stop.is_none() {
                learner.iterate(rounds)?;
            }
            let discount = rounds.state.discount;
            let level = learner.curvatures.iter().flatten().map(|input| input[0]).sum::<f64>();
            match start::ease_discount(rounds, &learner.neighbourhoods, PROBE_TICKS, discount, 3.0 * level)? {
                Some(response) if learner.stop.is_none() => {
                    learner = Self::settled(rounds, learner.neighbourhoods, response, 0)?
                }
                _ => break,
            }
        }
        Ok(None)
    }

    /// Runs the gain from rest until the states are typical of it.
    fn warm_up(&self, rounds: &mut Rounds) -> Result<Readings> {
        let plan = Plan { start: Start::Rest, ..rounds.plan(PAIRS, vec![2 * self.horizon, 4 * self.horizon]) };
        rounds.run(plan, &|_| Trial::Hold(Version::Current))
    }

    /// Begins afresh from a gain that is known to be stable.
    fn settle(&mut self, rounds: &mut Rounds) -> Result<()> {
        let readings = self.warm_up(rounds)?;
        self.note_shares(&readings, 1.0);
        (self.committed, self.committed_shares) = (readings.means(0), self.shares.clone());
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
        let memory = probe::ring_down(rounds, &self.weights(), 1e-3 * self.size(&self.committed), 4 * self.horizon)?;
        self.horizon = (2 * memory).max(self.horizon * 9 / 10).clamp(SHORTEST_HORIZON, LONGEST_HORIZON);
        Ok(())
    }

    /// Each agent's measure of cost: between its own share and the mean share in its neighbourhood. An agent
    /// with a small share then treads lightly, yet is not drowned by its neighbours' perturbations.
    fn cost_scales(&self) -> Vec<f64> {
        let sizes = self.sizes(&self.shares);
        let cost_scale = |(agent, own): (usize, &f64)| {
            let around = self.neighbourhoods.sum(agent, |other| sizes[other]) / self.neighbourhoods.sum(agent, |_| 1.0);
            (own.max(1e-3 * around) * around).sqrt()
        };
        sizes.iter().enumerate().map(cost_scale).collect()
    }

    /// For each agent, the most cost that its step's change of the control may be worth.
    fn step_limits(&self, cost_scales: &[f64]) -> Vec<f64> {
        let sizes = self.sizes(&self.shares);
        let step_limit = |(agent, region): (usize, &TrustRegion)| {
            let least = match self.neighbourhoods.is_hub_among_leaves(agent) {
                // A hub can do far more for its neighbours than its own share suggests.
                true => (sizes[agent] * self.neighbourhoods.sum(agent, |other| sizes[other])).sqrt(),
                false => 0.0,
            };
            region.share * sizes[agent].max(least).max(0.03 * cost_scales[agent])
        };
        self.trust_regions.iter().enumerate().map(step_limit).collect()
    }

    fn perturbation_share(&self, rounds: &Rounds, agent: usize) -> f64 {
        match (rounds.outline.has_limits, rounds.outline.is_rough) {
            // Saturation makes a single rollout's slope wild, so the radius is as wide as is trusted.
            (true, _) => self.trust_regions[agent].share,
            (_, true) => ROUGH_PERTURBATION_SHARE,
            _ => PERTURBATION_SHARE,
        }
    }

    fn step(&mut self, rounds: &mut Rounds) -> Result<Iteration> {
        let cost_scales = self.cost_scales();
        let perturbation_cost = |(agent, &cost_scale): (usize, &f64)| {
            self.perturbation_share(rounds, agent) * cost_scale / rounds.outline.dimensions[agent].max(1.0)
        };
        let perturbation_costs: Vec<f64> = cost_scales.iter().enumerate().map(perturbation_cost).collect();
        let plan = Plan { paired: true, ..rounds.plan(2 * PAIRS, vec![self.horizon / 10, self.horizon]) };
        let mut readings = rounds.run(plan, &|agent| {
            let radii = self.curvatures[agent]
                .iter()
                .map(|curvature| (perturbation_costs[agent] / self.size(curvature)).sqrt() as f32);
            Trial::Pairs {
                pairs: self.neighbourhoods.active_pairs(agent, PAIRS),
                radii: radii.map(|radius| if radius.is_finite() { radius } else { 0.0 }).collect(),
            }
        })?;
        let diverging = self.diverging(&readings);
        diverging.iter().for_each(|&agent| readings.replace(agent, &self.shares[agent]));
        let of_pairs = |quantity| readings.totals(0, quantity).chunks(2).map(mean).collect();
        let batch: Vec<Estimate> = (0..readings.quantities).map(of_pairs).collect();
        let values: Vec<f64> = batch.iter().map(Estimate::mean).collect();
        let rolled_back = !(0.0..RUNAWAY * self.size(&self.committed)).contains(&self.size(&values));
        let mut multipliers = vec![0.0; self.oracles.len()];
        if rolled_back {
            self.roll_back(rounds)?;
        } else {
            let step_ratio = self.schedule.step_ratio();
            multipliers = self
                .oracles
                .iter_mut()
                .zip(&values[1..])
                .map(|(oracle, &value)| oracle.choose(value, step_ratio))
                .collect();
            let averaging = self.average.add(&batch);
            let steps = Steps {
                neighbourhoods: &self.neighbourhoods,
                schedule: &self.schedule,
                perturbation_costs: &perturbation_costs,
                step_limits: self.step_limits(&cost_scales),
                averaging,
            };
            steps.order(rounds, &readings, &multipliers);
            self.note_shares(&readings, 0.3);
            let weighed = values.iter().zip(self.weights()).filter(|&(&value, weight)| value * weight > 0.0);
            self.schedule.advance(mean(&weighed.map(|(value, _)| value.ln()).collect::<Vec<_>>()));
            self.trust_regions.iter_mut().for_each(TrustRegion::grow);
            if !diverging.is_empty() {
                self.roll_back_agents(rounds, &diverging);
                self.warm_up(rounds)?;
            }
        }
        Ok(Iteration { rollouts: rounds.spent(), values, multipliers, rolled_back })
    }

    /// The agents around which the network has run away, if that has happened only here and there.
    fn diverging(&self, readings: &Readings) -> Vec<usize> {
        let sizes: Vec<f64> = (0..self.shares.len()).map(|agent| self.size(&readings.shares(agent, 0))).collect();
        let committed = self.sizes(&self.committed_shares);
        // Where there is next to no cost, a manifold rise means nothing.
        let least = 0.1 * mean(&committed);
        let is_bounded = |agent| {
            self.neighbourhoods.sum(agent, |other| sizes[other])
                <= RUNAWAY * self.neighbourhoods.sum(agent, |other| committed[other]).max(least)
        };
        self.if_few((0..sizes.len()).filter(|&agent| !is_bounded(agent)).collect())
    }

    /// Trouble that has spread further is the whole network's.
    fn if_few(&self, agents: Vec<usize>) -> Vec<usize> {
        if self.neighbourhoods.is_local() && 2 * agents.len() <= self.trust_regions.len() { agents } else { Vec::new() }
    }

    /// Has these agents go back to their rows last committed, and take shorter steps.
    fn roll_back_agents(&mut self, rounds: &mut Rounds, agents: &[usize]) {
        for &agent in agents {
            rounds.update(agent, Update::Rollback);
            self.trust_regions[agent].note_rollback();
            if self.trust_regions[agent].is_exhausted() {
                self.stop = Some(Stop::Diverged);
            }
        }
    }

    fn roll_back(&mut self, rounds: &mut Rounds) -> Result<()> {
        self.roll_back_agents(rounds, &Vec::from_iter(0..self.trust_regions.len()));
        self.settle(rounds)
    }

    /// Probes the averaged gain, and commits it or goes back. Returns whether it was stable.
    fn review(&mut self, rounds: &mut Rounds) -> Result<bool> {
        let mut response = probe::impulse_response(rounds, &self.neighbourhoods, &self.weights(), 4 * self.horizon)?;
        let diverging = self.if_few(
            (0..response.undamped.len())
                .filter(|&agent| response.stability != Stability::Stable && response.undamped[agent])
                .collect(),
        );
        if !diverging.is_empty() {
            self.roll_back_agents(rounds, &diverging);
            response = probe::impulse_response(rounds, &self.neighbourhoods, &self.weights(), 4 * self.horizon)?;
        }
        if response.stability != Stability::Stable {
            self.horizon = (2 * self.horizon).min(LONGEST_HORIZON);
            self.roll_back(rounds)?;
            return Ok(false);
        }
        self.committed_shares = self.shares.clone();
        rounds.update_all(&Update::Commit);
        let movement = self.movement(&response);
        for (known, measured) in self.curvatures.iter_mut().zip(response.curvatures) {
            if measured.iter().any(|input| input[0] > 0.0) {
                *known = measured;
            }
        }
        let earlier = std::mem::replace(&mut self.committed, self.average.values.clone());
        let crawling =
            |(oracle, quantity): (&Oracle, usize)| oracle.is_crawling(earlier[quantity], self.committed[quantity]);
        let crawling = self.average.count >= 40 && self.oracles.iter().zip(1..).any(crawling);
        self.next_review = self.average.count + (self.average.count / 2).max(4);
        self.fit_horizon(rounds)?;
        let stalled = crawling || self.average.count >= 18 && movement < 2.0 * SETTLED;
        if stalled && self.oracles.iter_mut().map(Oracle::escalate).max() == Some(true) {
            self.schedule.rewind();
            self.restart_average();
        } else if crawling || self.average.count >= 40 && movement < SETTLED {
            self.stop = self.verdict();
        }
        Ok(true)
    }

    /// The share of the Lagrangian that the averaged gain's change since the last review is worth.
    fn movement(&self, response: &ImpulseResponse) -> f64 {
        let inputs = response
            .curvatures
            .iter()
            .zip(&response.movements)
            .flat_map(|(curvatures, movements)| curvatures.iter().zip(movements));
        inputs.map(|(curvature, movement)| self.size(curvature) * movement).sum::<f64>() / self.size(&self.committed)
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
        let needed = 2 * PAIRS + setback * if self.neighbourhoods.is_local() { 2 } else { 1 } + Rounds::FINAL_ROLLOUTS;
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

    fn summary(&self) -> LearnerSummary {
        LearnerSummary {
            bounds: self.oracles.iter().map(|oracle| oracle.bound).collect(),
            multipliers: self.oracles.iter().map(Oracle::mean_multiplier).collect(),
            halvings: self.halvings,
            horizon: self.horizon,
        }
    }
}
