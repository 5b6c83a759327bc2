//! Algorithms 2 and 3 of the paper, to the letter: one rollout for each perturbation on the unit
//! sphere, a max-oracle for each, and a constant step.

use serde::{Deserialize, Serialize};

use super::learner::{Learner, LearnerSummary};
use super::neighbourhoods::Neighbourhoods;
use super::readings::mean;
use super::rounds::Rounds;
use super::start;
use crate::error::Result;
use crate::model::{Iteration, PaperSettings, Scaling, Stop, Tick};
use crate::protocol::{Trial, Update};

/// A batch that costs this many times the start gain's cost has diverged.
const DIVERGENCE_RATIO: f64 = 1e6;
const START_ROLLOUTS: usize = Rounds::FINAL_ROLLOUTS;

#[derive(Clone, Serialize, Deserialize)]
pub struct OnePoint {
    /// The paper's η, r and M.
    step: f64,
    radius: f64,
    samples: usize,
    horizon: Tick,
    scaled: bool,
    cost_unit: f64,
    /// The paper's Λ, for each constraint.
    caps: Vec<f64>,
    bounds: Vec<Option<f64>>,
    halvings: u32,
    start_cost: f64,
    iterations: u64,
    /// The paper's number of iterations J, and how many of the last iterates are averaged.
    planned: u64,
    averaged: u64,
    mean_multipliers: Vec<f64>,
    stop: Option<Stop>,
}

impl OnePoint {
    pub const DEFAULT_BUDGET: u64 = 2_400_000;

    /// Returns `None` if no stable start is found.
    pub fn start(rounds: &mut Rounds, settings: &PaperSettings) -> Result<Option<Self>> {
        let samples = settings.samples.unwrap_or(100);
        let horizon = settings.horizon.unwrap_or(250);
        let neighbourhoods = Neighbourhoods::new(rounds.outline);
        let Some((_, halvings)) = start::halve_until_stable(rounds, &neighbourhoods)? else {
            return Ok(None);
        };
        // These rollouts also show each agent the size of the states that it uses.
        let plan = rounds.plan(START_ROLLOUTS, vec![2 * horizon, 10 * horizon]);
        let values = rounds.run(plan, &|_| Trial::Dither(Vec::new()))?.means(0);
        start::require_cost(values[0])?;
        let bounds = start::bounds(rounds, START_ROLLOUTS, horizon)?;
        rounds.update_all(&Update::Commit);
        let planned = rounds.left() / samples as u64;
        Ok(Some(Self {
            step: settings.step.unwrap_or(1e-4),
            radius: settings.radius.unwrap_or(1.0),
            samples,
            horizon,
            scaled: settings.scaling != Some(Scaling::None),
            cost_unit: settings.cost_unit(values[0]),
            caps: settings.caps(&values, &bounds),
            halvings,
            start_cost: values[0],
            iterations: 0,
            planned,
            averaged: ((planned as f64 * settings.average.unwrap_or(1.0 / 6.0)).round() as u64)
                .clamp(1, planned.max(1)),
            mean_multipliers: vec![0.0; bounds.len()],
            bounds,
            stop: None,
        }))
    }
}

impl Learner for OnePoint {
    fn iterate(&mut self, rounds: &mut Rounds) -> Result<Option<Iteration>> {
        if self.iterations >= self.planned {
            self.stop = Some(Stop::Budget);
            return Ok(None);
        }
        // U is a Gaussian divided by its norm, to which every agent contributes.
        let mut squares = vec![0.0; self.samples];
        for report in rounds.run(rounds.idle(), &|_| Trial::Draw { samples: self.samples as u32 })?.reports {
            squares.iter_mut().zip(report.squares).for_each(|(sum, square)| *sum += square);
        }
        let lengths: Vec<f64> =
            squares.iter().map(|square| self.radius / square.sqrt().max(f64::MIN_POSITIVE)).collect();
        let plan = rounds.plan(self.samples, vec![self.horizon / 5, self.horizon]);
        let readings = rounds.run(plan, &|_| Trial::Sphere { lengths: lengths.clone(), scaled: self.scaled })?;

        let mut lagrangians = readings.totals(0, 0);
        let mut multipliers = Vec::new();
        for (index, (bound, cap)) in self.bounds.iter().zip(&self.caps).enumerate() {
            let excesses =
                readings.totals(0, index + 1).into_iter().map(|value| bound.map_or(0.0, |bound| value - bound));
            let chosen = lagrangians.iter_mut().zip(excesses).map(|(lagrangian, excess)| {
                let multiplier = if excess > 0.0 { *cap } else { 0.0 };
                *lagrangian += multiplier * excess;
                multiplier
            });
            multipliers.push(mean(&chosen.collect::<Vec<_>>()));
        }
        let values = readings.means(0);
        // The agents hold r U, so this scale turns their sum of L r U into the step η (n_K / r) Σ L U / M.
        let entries = rounds.outline.entries.iter().flatten().sum::<usize>() as f64;
        let scale = self.step * entries / (self.radius.powi(2) * self.samples as f64 * self.cost_unit);
        let weights: Vec<f32> = lagrangians.iter().map(|lagrangian| (scale * lagrangian) as f32).collect();
        let diverged =
            !(values[0] < DIVERGENCE_RATIO * self.start_cost && weights.iter().all(|weight| weight.is_finite()));
        if diverged {
            rounds.update_all(&Update::Move(Vec::new()));
            self.stop = Some(Stop::Diverged);
        } else {
            self.iterations += 1;
            let averaging = 1.0 / (self.iterations + self.averaged).saturating_sub(self.planned).max(1) as f64;
            let pairs = self.mean_multipliers.iter_mut().zip(&multipliers);
            pairs.for_each(|(mean, value)| *mean += averaging * (value - *mean));
            rounds.update_all(&Update::Step { round: readings.round, weights, averaging: averaging as f32 });
        }
        Ok(Some(Iteration { rollouts: rounds.spent(), values, multipliers, rolled_back: diverged }))
    }

    fn stop(&self) -> Option<Stop> {
        self.stop
    }

    fn summary(&self) -> LearnerSummary {
        let bounds = self.bounds.clone();
        let multipliers = self.mean_multipliers.clone();
        LearnerSummary { bounds, multipliers, halvings: self.halvings, horizon: self.horizon.max(250), gap: None }
    }
}
