//! An epoch: some steps of stochastic gradient descent with momentum, and the mean of their iterates.
//!
//! The mean is Polyak and Ruppert's, but iterate k counts k times, since the later iterates are nearer to the optimum.

use serde::{Deserialize, Serialize};

use super::gradient::BatchGradients;
use super::momentum::Momentum;
use super::readings::scalars;
use super::rounds::{LEAST_BATCH, Rounds};
use crate::protocol::{DescentStep, Update};

/// Each step runs two or more batches side by side, so that threads and workers can share them, provided that the epoch
/// keeps `FEWEST_STEPS`. More batches run side by side where the epoch would exceed `MOST_STEPS`.
const FEWEST_STEPS: usize = 6;
const MOST_STEPS: usize = 64;

#[derive(Clone, Serialize, Deserialize)]
pub struct Epoch {
    pub steps: usize,
    /// The number of rollouts in each step.
    pub batch: usize,
    temperature: f64,
    pub done: usize,
    /// The agents in whose neighbourhood the cost has run away. A runaway ends the epoch.
    pub runaways: Vec<usize>,
    /// How many Newton steps a steady gradient would have moved the iterate so far.
    travelled: f64,
    /// How many Newton steps a steady gradient would have moved the mean of the iterates.
    pub reach: f64,
    /// For each gradient, the cost of a whole step along one batch's estimate of it.
    pub step_costs: Vec<f64>,
}

impl Epoch {
    /// Divides at most `rollouts` into steps, in a way that does not depend on the number of threads.
    pub fn new(rollouts: usize, temperature: f64) -> Self {
        let batches = rollouts / LEAST_BATCH;
        let side_by_side = if batches < 2 * FEWEST_STEPS { 1 } else { 2 * batches.div_ceil(2 * MOST_STEPS) };
        // A quarter of the least batch is a whole number of groups, and of the packs that the grid steps together.
        let batch = rollouts / (batches / side_by_side) / (LEAST_BATCH / 4) * (LEAST_BATCH / 4);
        let steps = rollouts / batch;
        Self {
            steps,
            batch,
            temperature,
            done: 0,
            runaways: Vec::new(),
            travelled: 0.0,
            reach: 0.0,
            step_costs: Vec::new(),
        }
    }

    pub fn rollouts(&self) -> usize {
        self.steps * self.batch
    }

    pub fn goes_on(&self) -> bool {
        self.done < self.steps && self.runaways.is_empty()
    }

    /// Orders each agent to take a step.
    pub fn step(&mut self, rounds: &mut Rounds, gradients: &BatchGradients, momenta: &mut [Momentum]) {
        self.done += 1;
        let averaging = 2.0 / (self.done + 1) as f64;
        let agents = momenta.len() as f64;
        for (agent, momentum) in momenta.iter_mut().enumerate() {
            let rates = momentum.rates(gradients.noises[agent], self.batch, self.steps, self.temperature);
            self.travelled += rates.step_size / (1.0 - rates.momentum) / agents;
            let descent = DescentStep {
                round: gradients.round,
                weights: gradients.weights[agent].iter().map(|weights| scalars(weights)).collect(),
                step_size: rates.step_size as f32,
                momentum: rates.momentum as f32,
                averaging: averaging as f32,
            };
            rounds.update(agent, Update::Descend(descent));
        }
        self.reach += averaging * (self.travelled - self.reach);
        self.step_costs.resize(gradients.step_costs.len(), 0.0);
        self.step_costs
            .iter_mut()
            .zip(&gradients.step_costs)
            .for_each(|(mean, cost)| *mean += averaging * (cost - *mean));
    }

    pub fn restart_runaways(&self, rounds: &mut Rounds) {
        self.runaways.iter().for_each(|&agent| rounds.update(agent, Update::Restart));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_epoch_uses_most_of_its_rollouts_in_batches_that_threads_can_share() {
        for rollouts in (LEAST_BATCH..200_000).step_by(97) {
            let epoch = Epoch::new(rollouts, 0.01);
            assert!(epoch.rollouts() <= rollouts && 4 * epoch.rollouts() > 3 * rollouts, "{rollouts}");
            assert!(
                epoch.batch >= if rollouts < 2 * FEWEST_STEPS * LEAST_BATCH { LEAST_BATCH } else { 2 * LEAST_BATCH }
            );
        }
    }
}
