//! Tries steps along the agents' gradients. All meet the same fresh noise, so their differences are sharp and unbiased.

use super::constants::{LEAST_DRAWS, LENGTHS, PAIRS, PERTURBATION_COST, SMALL_DECREMENT};
use super::gradient::{GradientEstimate, OperatingPoint};
use super::oracle::{Oracle, Slopes};
use super::outline::NetworkOutline;
use super::readings::{Readings, finite_or_zero, weigh};
use super::rounds::Rounds;
use crate::error::Result;
use crate::numeric::{Estimate, MOST_LANES, Uncertain};
use crate::protocol::{Plan, Sharing, Trial};

/// How many draws of the noise a search takes after so many batches. One slope needs far fewer than the many
/// of a gradient.
pub fn search_draws(outline: &NetworkOutline, batches: usize) -> usize {
    let dimensions = outline.dimensions.iter().sum::<f64>() as usize;
    let draws = (batches * PAIRS / dimensions.clamp(LENGTHS.len(), PAIRS)).max(LEAST_DRAWS);
    // Each condition should have its turn.
    draws.next_multiple_of(outline.turns(0).cycle(outline.conditions).min(PAIRS))
}

/// For each draw, with gradients for so many quantities.
pub fn search_candidates(steering: usize) -> usize {
    LENGTHS.len() + if steering > 1 { 2 * steering } else { 0 }
}

/// Runs each of the `candidates` on the same draws, a few at a time.
fn compare(rounds: &mut Rounds, point: &OperatingPoint, candidates: &[Vec<f64>], draws: usize) -> Result<Comparison> {
    let coefficients: Vec<Vec<f32>> = candidates.iter().map(|weights| scalars(weights)).collect();
    let per_round = (MOST_LANES / candidates.len()).max(1);
    let mut parts = Vec::new();
    let first_turn = rounds.spent();
    for first in (0..draws).step_by(per_round) {
        let draws = per_round.min(draws - first);
        let turns = rounds.outline.turns(first_turn + first as u64);
        let plan = Plan { sharing: Sharing::Cycle(draws), turns, ..point.plan(rounds, candidates.len() * draws) };
        parts.push(rounds.run(plan, &|_| Trial::Candidates(coefficients.clone()))?);
    }
    let conditions = || parts.iter().flat_map(|part| &part.conditions[..part.rollouts / candidates.len()]);
    let of_draws = |quantity| conditions().map(|&condition| rounds.outline.importance(quantity, condition)).collect();
    let importance = (0..rounds.outline.quantities()).map(of_draws).collect();
    Ok(Comparison { parts, candidates: candidates.len(), importance })
}

pub fn scalars(coefficients: &[f64]) -> Vec<f32> {
    coefficients.iter().copied().map(finite_or_zero).collect()
}

struct Comparison {
    parts: Vec<Readings>,
    candidates: usize,
    /// For each quantity, of each draw.
    importance: Vec<Vec<f64>>,
}

impl Comparison {
    /// One agent's share of a quantity under one candidate, for each draw.
    fn share(&self, agent: usize, candidate: usize, quantity: usize) -> impl Iterator<Item = f64> {
        self.parts.iter().flat_map(move |part| {
            let draws = part.rollouts / self.candidates;
            part.share(agent, 0, quantity)[candidate * draws..][..draws].iter().copied()
        })
    }

    fn agents(&self) -> usize {
        self.parts[0].reports.len()
    }

    /// How much more the weighted quantities are if each agent takes the candidate `chosen` for it, than with `base`.
    fn rise(&self, weights: &[f64], chosen: &dyn Fn(usize) -> usize, base: usize) -> Uncertain {
        let mut rises = vec![0.0; self.share(0, base, 0).count()];
        for (quantity, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            for agent in 0..self.agents() {
                let values = self.share(agent, chosen(agent), quantity).zip(self.share(agent, base, quantity));
                for ((rise, (value, base)), importance) in rises.iter_mut().zip(values).zip(&self.importance[quantity])
                {
                    *rise += importance * weight * (value - base);
                }
            }
        }
        rises.into_iter().collect::<Estimate>().into()
    }

    /// For each agent, the last candidate before the cost of its neighbourhood, with the other quantities in it,
    /// has doubled. In a large network some place always runs away early, and must not hold back the rest.
    fn last_safe(&self, point: &OperatingPoint) -> Vec<usize> {
        let size = |agent: usize, candidate: usize| -> f64 {
            let sum = |quantity| self.share(agent, candidate, quantity).sum::<f64>().abs();
            weigh(&(0..point.weights.len()).map(sum).collect::<Vec<_>>(), point.weights)
        };
        let sizes = |agent| (0..self.candidates).map(|candidate| size(agent, candidate)).collect();
        let sizes: Vec<Vec<f64>> = (0..self.agents()).map(sizes).collect();
        let last_safe = |agent: usize| {
            let local = |candidate: usize| point.neighbourhoods.sum(agent, |other| sizes[other][candidate]);
            let was_heard = self.parts.iter().any(|part| part.heard[agent]);
            let safe = (FIRST_FORWARD..self.candidates)
                .take_while(|&candidate| was_heard && local(candidate) <= 2.0 * local(0));
            safe.last().unwrap_or(0)
        };
        (0..self.agents()).map(last_safe).collect()
    }
}

fn unit_weights(count: usize, quantity: usize, weight: f64) -> Vec<f64> {
    (0..count).map(|other| if other == quantity { weight } else { 0.0 }).collect()
}

/// By central differences, over steps that cost about as much as a perturbation.
pub fn measure_slopes(
    rounds: &mut Rounds,
    point: &OperatingPoint,
    oracle: &Oracle,
    gradient: &GradientEstimate,
) -> Result<Slopes> {
    let (steering, count) = (oracle.steering(), point.weights.len());
    let mut slopes = vec![vec![Uncertain::default(); count]; count];
    if steering.len() == 1 {
        return Ok(slopes);
    }
    let lagrangian: f64 =
        gradient.levels.iter().zip(point.weights).map(|(level, weight)| weight * level.mean().abs()).sum();
    let length = |along: usize| (PERTURBATION_COST * lagrangian / gradient.sizes[along]).sqrt();
    let both_ways = |&along: &usize| [-1.0, 1.0].map(|sign| unit_weights(count, along, sign * length(along)));
    let candidates: Vec<_> = steering.iter().flat_map(both_ways).collect();
    let comparison = compare(rounds, point, &candidates, search_draws(rounds.outline, gradient.batches))?;
    for (index, &along) in steering.iter().enumerate() {
        for &quantity in &steering[1..] {
            let fall = comparison.rise(&unit_weights(count, quantity, 1.0), &|_| 2 * index, 2 * index + 1);
            slopes[quantity][along] = fall.scaled(0.5 / length(along));
        }
    }
    Ok(slopes)
}

/// Positions in [`LENGTHS`].
const BACKWARD: usize = 1;
const FIRST_FORWARD: usize = 2;

/// The best of the steps that were tried.
pub struct ChosenStep {
    /// As a share of a Newton step.
    pub length: f64,
    /// For each agent, its coefficient of each gradient.
    pub coefficients: Vec<Vec<f64>>,
    /// What it does to each quantity.
    pub changes: Vec<Uncertain>,
    /// By how much it lowers the Lagrangian.
    pub fall: f64,
    /// The Newton decrement before it: what the Lagrangian has left to gain, if each input's curvature is its own.
    pub decrement: Uncertain,
}

/// What a search tries the lengths of.
#[derive(Clone, Copy)]
pub enum Course<'a> {
    /// Each length gets the multipliers that the oracle gives it for these slopes.
    Step(&'a Slopes),
    /// Its multipliers are already in its way.
    Walk,
}

/// Tries the [`LENGTHS`] around `usual`.
pub fn line_search(
    rounds: &mut Rounds,
    point: &OperatingPoint,
    oracle: &Oracle,
    course: Course,
    usual: f64,
    batches: usize,
) -> Result<ChosenStep> {
    let lengths = LENGTHS.map(|multiple| multiple * usual);
    let candidate = |(index, &length): (usize, &f64)| -> Vec<f64> {
        let weights = match course {
            Course::Walk => vec![1.0],
            Course::Step(_) if index <= FIRST_FORWARD => oracle.weights.clone(),
            Course::Step(slopes) => oracle.weights_for(slopes, length),
        };
        weights.into_iter().map(|weight| length * weight).collect()
    };
    let candidates: Vec<_> = lengths.iter().enumerate().map(candidate).collect();
    let comparison = compare(rounds, point, &candidates, search_draws(rounds.outline, batches))?;

    let last_safe = comparison.last_safe(point);
    let rise = |weights: &[f64], index: usize| comparison.rise(weights, &|agent| index.min(last_safe[agent]), 0);
    let (mut best, mut lowest) = (0, 0.0);
    for index in FIRST_FORWARD..lengths.len() {
        let reached = rise(&oracle.weights, index).value;
        if reached < lowest {
            (best, lowest) = (index, reached);
        }
    }
    // Later steps mend a little noise across a valley, but would take long to regain the way along it.
    if let Course::Walk = course
        && let Some((whole, reached)) = lengths
            .iter()
            .position(|&length| length == 1.0)
            .filter(|&whole| whole > best)
            .map(|whole| (whole, rise(&oracle.weights, whole).value))
        && reached < lowest + SMALL_DECREMENT * oracle.cost()
    {
        (best, lowest) = (whole, reached);
    }
    let count = oracle.weights.len();
    let slope = comparison.rise(&oracle.weights, &|_| BACKWARD, FIRST_FORWARD).scaled(0.5 / lengths[FIRST_FORWARD]);
    Ok(ChosenStep {
        length: lengths[best],
        coefficients: last_safe.iter().map(|&last| candidates[best.min(last)].clone()).collect(),
        changes: (0..count).map(|quantity| rise(&unit_weights(count, quantity, 1.0), best)).collect(),
        fall: -lowest,
        decrement: slope.scaled(0.5),
    })
}
