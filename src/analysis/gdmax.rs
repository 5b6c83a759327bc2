//! Algorithm 1 of the paper: gradient descent on exact gradients, with the max-oracle.

use super::landscape::{Landscape, unstable};
use crate::error::Result;
use crate::model::{Iteration, Stop};
use crate::numeric::Matrix;

/// With no step given, it is halved after this many iterations without a new best Φ.
const PATIENCE: usize = 80;
const SMALLEST_STEP: f64 = 1e-5;
const MOST_DOUBLINGS: u32 = 12;

pub struct Descent {
    pub k: Matrix,
    pub history: Vec<Iteration>,
    pub stop: Stop,
}

impl Landscape<'_> {
    /// To the letter: a constant step, until the gradient's norm is at most `epsilon`.
    pub fn descend(&self, step: f64, epsilon: f64, iterations: usize) -> Result<Descent> {
        let (mut k, mut history) = (self.start.clone(), Vec::new());
        let mut values = self.problem.model.values(&k).ok_or_else(unstable)?;
        while history.len() < iterations {
            let multipliers = self.oracle(&values);
            let (_, gradient) = self.gradient(&k, &multipliers).ok_or_else(unstable)?;
            history.push(Iteration { rollouts: 0, values, multipliers, rolled_back: false });
            if gradient.norm() <= epsilon {
                return Ok(Descent { k, history, stop: Stop::Converged });
            }
            let next = self.moved(&k, &gradient, -step);
            let Some(reached) = self.problem.model.values(&next) else {
                return Ok(Descent { k, history, stop: Stop::Diverged });
            };
            (k, values) = (next, reached);
        }
        Ok(Descent { k, history, stop: Stop::Budget })
    }

    /// The same iteration with nothing to tune: the gradient is taken in the Gauss–Newton metric, the
    /// step is halved as the oracle's switching comes to dominate, and Λ is doubled if it is too small.
    pub fn descend_naturally(&mut self, fixed_caps: bool, iterations: usize) -> Result<Descent> {
        let model = &self.problem.model;
        let pattern = &self.problem.pattern;
        let (mut k, mut history) = (self.start.clone(), Vec::new());
        let mut steady = model.steady(&k).ok_or_else(unstable)?;
        let mut best = (steady.values.clone(), k.clone());
        let mut step = 0.25;
        let mut waited = 0;
        let mut doublings = 0;
        while history.len() < iterations {
            let multipliers = self.oracle(&steady.values);
            // The metric is that of λ = Λ, so that it does not switch with the oracle.
            let [slope, metric] =
                [&multipliers, &self.caps].map(|prices| model.slope(&k, &steady, &[&[1.0], &prices[..]].concat()));
            let direction = pattern.preconditioner(&metric)(&slope.gradient);
            history.push(Iteration { rollouts: 0, values: steady.values.clone(), multipliers, rolled_back: false });
            let ceiling = 1.05 * self.phi(&steady.values);
            let accepted = (0..40).find_map(|halvings| {
                let next = &k - &direction * (step * 0.5f64.powi(halvings));
                model.steady(&next).filter(|steady| self.phi(&steady.values) < ceiling).map(|steady| (next, steady))
            });
            (k, steady) = accepted.unwrap_or((k, steady));
            waited += 1;
            if self.phi(&steady.values) < self.phi(&best.0) * (1.0 - 1e-9) {
                (best, waited) = ((steady.values.clone(), k.clone()), 0);
            }
            if waited < PATIENCE {
                continue;
            }
            let recent = &history[history.len() - PATIENCE..];
            let stuck: Vec<usize> = (0..self.caps.len())
                .filter(|&i| recent.iter().all(|iteration| iteration.multipliers[i] > 0.0))
                .collect();
            waited = 0;
            if !stuck.is_empty() && !fixed_caps && doublings < MOST_DOUBLINGS {
                stuck.iter().for_each(|&i| self.caps[i] *= 2.0);
                (step, doublings) = (f64::max(step, 0.05), doublings + 1);
            } else if step > SMALLEST_STEP {
                step /= 2.0;
            } else {
                let stop = if stuck.is_empty() || fixed_caps { Stop::Converged } else { Stop::BoundOutOfReach };
                return Ok(Descent { k: best.1, history, stop });
            }
        }
        Ok(Descent { k: best.1, history, stop: Stop::Budget })
    }
}
