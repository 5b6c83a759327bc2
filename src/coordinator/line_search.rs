//! The line search from the committed gain towards the mean of an epoch's iterates.
//!
//! All candidates meet the same fresh noise, so their differences are sharp and unbiased.

use super::epoch::Epoch;
use super::gradient::PERTURBATION_COST;

use super::agents::NetworkOutline;
use super::operating_point::OperatingPoint;
use super::oracle::{Oracle, Slopes, unit_weights};
use super::readings::{Readings, scalars, weighted_sum};
use super::rounds::{LEAST_BATCH, LEAST_DRAWS, Rounds};
use super::stopping::SMALL_GAP;
use crate::error::Result;
use crate::numeric::{Estimate, Uncertain};
use crate::protocol::{NoiseSharing, Plan, Trial};

/// The lengths that are tried, as multiples of the way to the mean.
const LENGTHS: [f64; 8] = [0.0, 0.125, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0];
/// The position of 0.5 in `LENGTHS`.
const HALF_WAY: usize = 3;

/// The best of the steps that were tried.
pub struct ChosenStep {
    /// For each agent, its coefficient of each direction.
    pub coefficients: Vec<Vec<f64>>,
    /// The weight 1 of the cost, then each λ, as the oracle chose them.
    pub weights: Vec<f64>,
    /// The change that the step makes to each quantity.
    pub changes: Vec<Uncertain>,
    /// The fall of the Lagrangian in the step, as a share of the cost.
    pub fall: Uncertain,
}

/// The number of draws of the noise, after an epoch of `rollouts`. One slope needs far fewer draws than a whole gradient.
fn draws(outline: &NetworkOutline, rollouts: usize) -> usize {
    let draws = rollouts / (2 * outline.total_dimensions().clamp(LENGTHS.len(), LEAST_BATCH / 2));
    // Each condition should have its turn.
    draws.max(LEAST_DRAWS).next_multiple_of(outline.turns(0).cycle(outline.conditions).min(LEAST_BATCH / 2))
}

/// The rollouts that the search takes after an epoch of `rollouts`.
pub fn search_rollouts(outline: &NetworkOutline, oracle: &Oracle, rollouts: usize) -> usize {
    let bounded = oracle.bounded().len();
    draws(outline, rollouts) * (LENGTHS.len() + if bounded > 0 { 2 * (1 + bounded) } else { 0 })
}

/// Finds the best step. Each length is corrected along the gradients of the bounded quantities, for the λ that the
/// oracle gives that length. The search also tells the oracle the levels of the quantities without a bound.
pub fn line_search(
    rounds: &mut Rounds,
    point: &OperatingPoint,
    oracle: &mut Oracle,
    epoch: &Epoch,
) -> Result<ChosenStep> {
    // An epoch that has gone further than one Newton step has found where that step should lead.
    let share = epoch.reach.min(1.0);
    let slopes = measure_slopes(rounds, point, oracle, epoch, share)?;
    let weights = oracle.for_whole_step(&slopes);
    let candidate = |length: f64| -> Vec<f64> {
        let own = oracle.for_step(&slopes, length * share, &weights);
        let correction = |quantity: usize| length * share * (own[quantity] - oracle.weights()[quantity]);
        [length].into_iter().chain(oracle.bounded().into_iter().map(correction)).collect()
    };
    let candidates = LENGTHS.map(candidate);
    let comparison = Comparison::run(rounds, point, &candidates, epoch)?;

    let last_safe = comparison.last_safe(point, &weights);
    let rise = |weights: &[f64], index: usize| comparison.rise(weights, &|agent| index.min(last_safe[agent]), 0);
    let rises: Vec<f64> = (0..LENGTHS.len()).map(|index| rise(&weights, index).value).collect();
    let best = (1..LENGTHS.len()).fold(0, |best, index| if rises[index] < rises[best] { index } else { best });
    // Noise may have hidden the benefit of a longer step, so a short step counts as no more certain than half the way.
    let mut variance = rise(&weights, best.max(HALF_WAY)).variance;
    // If the longest step was the best, the steps were too short to show how much is left to gain.
    if best + 1 == LENGTHS.len() {
        variance += (SMALL_GAP * oracle.cost()).powi(2);
    }
    let (quantities, bounded) = (0..weights.len(), oracle.bounded());
    for quantity in quantities.clone().filter(|quantity| !bounded.contains(quantity)) {
        oracle.observe(quantity, comparison.level(quantity));
    }
    Ok(ChosenStep {
        coefficients: last_safe.iter().map(|&last| candidates[best.min(last)].clone()).collect(),

        changes: quantities.map(|quantity| rise(&unit_weights(weights.len(), quantity), best)).collect(),
        fall: Uncertain { value: -rises[best], variance }.scaled(oracle.cost().recip()),
        weights,
    })
}

/// Measures the slopes by central differences, over steps that cost about as much as a perturbation. The way to the
/// mean is this `share` of a whole step.
fn measure_slopes(
    rounds: &mut Rounds,
    point: &OperatingPoint,
    oracle: &Oracle,
    epoch: &Epoch,
    share: f64,
) -> Result<Slopes> {
    let bounded = oracle.bounded();
    if bounded.is_empty() {
        return Ok(Vec::new());
    }
    let lagrangian = weighted_sum(&Vec::from_iter(oracle.levels().into_iter().map(f64::abs)), oracle.weights());
    let length = |direction: usize| match direction {
        0 => LENGTHS[1],
        _ => (PERTURBATION_COST * lagrangian / epoch.step_costs[direction]).sqrt(),
    };
    let directions = 0..1 + bounded.len();
    let along = |direction: usize, sign: f64| {
        unit_weights(directions.len(), direction).into_iter().map(|unit| unit * sign * length(direction)).collect()
    };
    let candidates: Vec<_> =
        directions.clone().flat_map(|direction| [along(direction, -1.0), along(direction, 1.0)]).collect();
    let comparison = Comparison::run(rounds, point, &candidates, epoch)?;
    let slope = |quantity: usize, direction: usize| {
        let fall =
            comparison.rise(&unit_weights(oracle.weights().len(), quantity), &|_| 2 * direction, 2 * direction + 1);
        fall.scaled(0.5 / length(direction) / if direction == 0 { share } else { 1.0 })
    };
    let row = |&quantity: &usize| directions.clone().map(|direction| slope(quantity, direction)).collect();
    Ok(bounded.iter().map(row).collect())
}

/// Some candidates, each run on the same draws of the noise.
struct Comparison {
    readings: Readings,
    draws: usize,
    /// For each quantity, the importance weight of each draw.
    importance: Vec<Vec<f64>>,
}

impl Comparison {
    fn run(rounds: &mut Rounds, point: &OperatingPoint, candidates: &[Vec<f64>], epoch: &Epoch) -> Result<Self> {
        let (outline, draws) = (rounds.outline, draws(rounds.outline, epoch.rollouts()));
        let coefficients: Vec<Vec<f32>> = candidates.iter().map(|candidate| scalars(candidate)).collect();
        let plan = Plan { sharing: NoiseSharing::Cycle(draws), ..point.plan(rounds, candidates.len() * draws) };
        let readings = rounds.run(plan, &|_| Trial::Candidates(coefficients.clone()))?;
        let conditions = &readings.conditions[..draws];
        let of_draws = |quantity| conditions.iter().map(|&condition| outline.importance(quantity, condition)).collect();
        Ok(Self { importance: (0..outline.quantities()).map(of_draws).collect(), readings, draws })
    }

    /// One agent's share of a quantity under one candidate, for each draw.
    fn share(&self, agent: usize, candidate: usize, quantity: usize) -> &[f64] {
        &self.readings.share(agent, 0, quantity)[candidate * self.draws..][..self.draws]
    }

    /// The level of a quantity under the first candidate.
    fn level(&self, quantity: usize) -> Uncertain {
        let totals = self.readings.totals(0, quantity).into_iter().zip(&self.importance[quantity]);
        totals.map(|(total, importance)| total * importance).collect::<Estimate>().into()
    }

    /// The rise of the weighted quantities from the candidate `base`, if each agent takes the candidate `chosen` for it.
    fn rise(&self, weights: &[f64], chosen: &dyn Fn(usize) -> usize, base: usize) -> Uncertain {
        let mut rises = vec![0.0; self.draws];
        for (quantity, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            for agent in 0..self.readings.reports.len() {
                let values = self.share(agent, chosen(agent), quantity).iter().zip(self.share(agent, base, quantity));
                for ((rise, (value, base)), importance) in rises.iter_mut().zip(values).zip(&self.importance[quantity])
                {
                    *rise += importance * weight * (value - base);
                }
            }
        }
        rises.into_iter().collect::<Estimate>().into()
    }

    /// For each agent, the last candidate before the Lagrangian of its neighbourhood has doubled. In a large network
    /// some place always runs away early, and must not hold back the rest.
    fn last_safe(&self, point: &OperatingPoint, weights: &[f64]) -> Vec<usize> {
        let agents = 0..self.readings.reports.len();
        let lagrangians = |candidate: usize| {
            let sums = |agent| {
                (0..weights.len()).map(|quantity| self.share(agent, candidate, quantity).iter().sum()).collect()
            };
            point.local_lagrangians(&Vec::from_iter(agents.clone().map(sums)), weights)
        };
        let lagrangians: Vec<Vec<f64>> = (0..self.readings.rollouts / self.draws).map(lagrangians).collect();
        let is_safe =
            |agent: usize, local: &Vec<f64>| self.readings.heard[agent] && local[agent] <= 2.0 * lagrangians[0][agent];
        agents.clone().map(|agent| lagrangians[1..].iter().take_while(|local| is_safe(agent, local)).count()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::{Scripted, point};

    #[test]
    fn the_search_finds_the_best_length_under_noise_far_larger_than_the_fall() {
        let mut agents = Scripted::new(|now| {
            let Trial::Candidates(candidates) = now.trial else { unreachable!() };
            let length = f64::from(candidates[now.rollout / now.plan.draws()][0]);
            [5.0, 15.0][now.plan.draw(now.rollout) % 2] + 0.01 * length * (length - 3.0)
        });
        let (mut oracle, epoch) = (Oracle::new(Vec::new(), &[1.0]), Epoch::new(LEAST_BATCH, 0.01));
        let step = agents.with_rounds(|rounds| line_search(rounds, &point(rounds), &mut oracle, &epoch).unwrap());
        assert_eq!((step.coefficients, oracle.cost().round()), (vec![vec![1.5]], 10.0));
        assert!((step.fall.value - 0.0225 / 10.0).abs() < 1e-12);
    }
}
