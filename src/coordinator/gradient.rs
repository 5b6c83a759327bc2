//! Zero-order gradients: pairs of rollouts K ± rU on shared noise, folded into scalar weights for each agent.
//!
//! Each agent whitens its U and scales it by its inputs' curvature, so every entry of U costs the same, c. If a
//! pair's Lagrangians differ by Δ, then Δ U / 4c estimates the agent's Newton step.

use serde::{Deserialize, Serialize};

use super::constants::{DITHER_COST, FAR_BATCHES, LINEAR_RANGE, PAIRS, PERTURBATION_COST};
use super::neighbourhoods::Neighbourhoods;
use super::outline::NetworkOutline;
use super::readings::{Readings, finite_or_zero, weigh};
use super::response::Response;
use super::rounds::Rounds;
use super::walk::Walk;
use crate::error::Result;
use crate::model::Tick;
use crate::numeric::{Estimate, PACK};
use crate::protocol::{Plan, Sharing, Start, Trial, Update};

/// The committed gain, as far as the coordinator knows it.
pub struct OperatingPoint<'a> {
    pub neighbourhoods: &'a Neighbourhoods,
    pub response: &'a Response,
    /// The ticks of a rollout.
    pub horizon: Tick,
    /// One for the cost, then each λ.
    pub weights: &'a [f64],
    /// Each agent's share of each quantity.
    pub shares: &'a [Vec<f64>],
}

impl OperatingPoint<'_> {
    /// For each agent: the size of the Lagrangian in its neighbourhood, over the sum of `count` there.
    fn lagrangian_per(&self, count: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let size = |shares: &Vec<f64>| weigh(&shares.iter().map(|share| share.abs()).collect::<Vec<_>>(), self.weights);
        let sizes: Vec<f64> = self.shares.iter().map(size).collect();
        let local =
            |agent| self.neighbourhoods.sum(agent, |other| sizes[other]) / self.neighbourhoods.sum(agent, count);
        (0..sizes.len()).map(local).collect()
    }

    /// For each of an agent's inputs, the root mean square of a change that adds `cost` to the Lagrangian.
    fn amplitudes(&self, agent: usize, cost: f64) -> Vec<f32> {
        let amplitude = |curvature: &Vec<f64>| finite_or_zero((cost / weigh(curvature, self.weights)).sqrt());
        self.response.curvatures[agent].iter().map(amplitude).collect()
    }

    /// For each agent, the most by which a pair's Lagrangians differ in its neighbourhood, as a share of the lesser.
    fn largest_differences(&self, readings: &Readings) -> Vec<f64> {
        let agents = 0..readings.reports.len();
        let own: Vec<Vec<f64>> = agents.clone().map(|agent| readings.own_sizes(agent, 0, self.weights)).collect();
        let difference = |agent: usize, pair: usize| {
            let [even, odd] = [0, 1].map(|side| self.neighbourhoods.sum(agent, |other| own[other][2 * pair + side]));
            let share = if even == odd { 0.0 } else { (even - odd).abs() / even.min(odd) };
            if (share + even).is_finite() { share } else { f64::INFINITY }
        };
        agents.map(|agent| (0..PAIRS).map(|pair| difference(agent, pair)).fold(0.0, f64::max)).collect()
    }

    /// Rollouts that go on from the last kept ones. The first tenth lets a change of the gain take effect.
    /// After a runaway they start from rest, and wait until that is forgotten.
    pub fn plan(&self, rounds: &Rounds, rollouts: usize) -> Plan {
        let horizon = self.horizon;
        // A rollout may have another condition than the one before it, and its delays begin with nothing under way.
        let settling = if rounds.outline.conditions > 1 { horizon / 3 } else { horizon / 10 };
        let (start, warmup) =
            if rounds.state.has_run_away { (Start::Rest, horizon) } else { (Start::Carried, settling) };
        rounds.on_task(Plan {
            start,
            keep: false,
            ..rounds.plan(rollouts, vec![warmup, warmup + horizon - horizon / 10])
        })
    }

    /// Has each agent take the moments of its states under dither.
    pub fn whiten(&self, rounds: &mut Rounds, batches: usize) -> Result<()> {
        let costs = self.lagrangian_per(&|agent| rounds.outline.entries[agent].len() as f64);
        let plan = self.plan(rounds, dither_rollouts(rounds.outline));
        rounds
            .run(plan, &|agent| Trial::Dither(self.amplitudes(agent, DITHER_COST / batches as f64 * costs[agent])))
            .map(drop)
    }
}

/// The moments of a longer row need more samples.
pub fn dither_rollouts(outline: &NetworkOutline) -> usize {
    let longest = outline.dimensions.iter().zip(&outline.entries).map(|(all, inputs)| all / inputs.len().max(1) as f64);
    (longest.fold(1.0, f64::max) as usize / 2).clamp(1, PAIRS).next_multiple_of(PACK)
}

/// What the coordinator keeps while the agents add up their gradients.
#[derive(Clone, Serialize, Deserialize)]
pub struct GradientEstimate {
    pub batches: usize,
    pub done: usize,
    /// If the rows walk, the first "gradient" is the way that they have gone on the Lagrangian, and there is no other.
    pub walk: Option<Walk>,
    /// The cost, then each constrained quantity.
    pub levels: Vec<Estimate>,
    /// For the gradient of each quantity, about the most that a whole step along it costs in curvature.
    pub sizes: Vec<f64>,
    /// What the noise in the Lagrangian's gradient would cost in a whole step, if the rows did not walk.
    pub noise: f64,
}

impl GradientEstimate {
    pub fn new(batches: usize, walk: Option<Walk>, quantities: usize) -> Self {
        Self {
            batches,
            done: 0,
            walk,
            levels: vec![Estimate::default(); quantities],
            sizes: vec![0.0; quantities],
            noise: 0.0,
        }
    }

    pub fn noise_of_a_batch(&self) -> f64 {
        self.noise * self.batches as f64
    }

    pub fn is_complete(&self) -> bool {
        self.done == self.batches
    }

    /// For a budget that has no room for the rest. Returns whether there is any gradient.
    pub fn cut_short(&mut self) -> bool {
        self.batches = self.done;
        self.done > 0
    }

    /// Runs one batch, and sends its weights for the `steering` quantities. `radii` are the shares of the Lagrangian
    /// that each agent's perturbation costs. Returns the readings, unless the batch has run away.
    pub fn add_batch(
        &mut self,
        rounds: &mut Rounds,
        point: &OperatingPoint,
        steering: &[usize],
        radii: &mut [f64],
    ) -> Result<Option<Readings>> {
        let (outline, neighbourhoods) = (rounds.outline, point.neighbourhoods);
        let costs: Vec<f64> = point
            .lagrangian_per(&|agent| outline.dimensions[agent])
            .iter()
            .zip(&*radii)
            .map(|(cost, share)| share * cost)
            .collect();
        let plan = Plan { sharing: Sharing::Pairs, keep: true, ..point.plan(rounds, 2 * PAIRS) };
        let trial = |agent| Trial::Pairs {
            radii: point.amplitudes(agent, costs[agent]),
            pairs: neighbourhoods.active_pairs(agent, PAIRS),
        };
        let readings = rounds.run(plan, &trial)?;
        rounds.state.has_run_away = false;
        // A walk may skirt the edge of stability, which a wider perturbation would cross.
        let widening = if self.walk.is_some() { 1.0 } else { 2.0 };
        for (radius, difference) in radii.iter_mut().zip(point.largest_differences(&readings)) {
            *radius = PERTURBATION_COST.min(*radius * (LINEAR_RANGE / difference).powi(2).clamp(1e-2, widening));
            rounds.state.has_run_away |= difference > 5.0 * LINEAR_RANGE;
        }
        if rounds.state.has_run_away {
            return Ok(None);
        }
        for (quantity, level) in self.levels.iter_mut().enumerate() {
            level.extend(readings.levels(outline, quantity));
        }
        let far = (1.0 - FAR_BATCHES / (FAR_BATCHES + self.batches as f64 - 1.0)).powi(2);
        for (agent, &cost) in costs.iter().enumerate().filter(|(_, cost)| cost.is_normal()) {
            let active = neighbourhoods.active_pairs(agent, PAIRS);
            let samples = (active.len() * self.batches) as f64;
            let mut weights = vec![Vec::new(); readings.quantities];
            for &quantity in steering {
                let weight = |pair: usize| {
                    let difference = |other| {
                        let shares = readings.share(other, 0, quantity);
                        shares[2 * pair] - shares[2 * pair + 1]
                    };
                    let importance = outline.importance(quantity, readings.conditions[2 * pair]);
                    f64::from(active.contains(&pair)) * importance * neighbourhoods.sum_fading(agent, far, difference)
                        / (4.0 * cost * samples)
                };
                weights[quantity] = (0..PAIRS).map(weight).map(finite_or_zero).collect();
                let squares: f64 = weights[quantity].iter().map(|&weight| f64::from(weight).powi(2)).sum();
                self.sizes[quantity] += cost * (outline.dimensions[agent] + samples) * squares;
            }
            let in_lagrangian = |pair: usize| -> f64 {
                steering.iter().map(|&quantity| point.weights[quantity] * f64::from(weights[quantity][pair])).sum()
            };
            self.noise +=
                cost * outline.dimensions[agent] * active.map(|pair| in_lagrangian(pair).powi(2)).sum::<f64>();
            let update = match self.walk {
                Some(walk) => {
                    let newton_step = (0..PAIRS).map(|pair| in_lagrangian(pair) * self.batches as f64);
                    walk.stride(readings.round, newton_step, self.done, self.batches)
                }
                None => Update::Gradients { round: readings.round, weights },
            };
            rounds.update(agent, update);
        }
        self.done += 1;
        Ok(Some(readings))
    }
}
