//! The reports of one round.

use crate::protocol::Report;

pub struct Readings {
    pub round: u64,
    pub rollouts: usize,
    pub quantities: usize,
    /// The condition of each rollout.
    pub conditions: Vec<usize>,
    /// Each agent's report. A missing report is replaced by a stand-in.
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

    /// Each agent's mean shares in the first segment.
    pub fn all_shares(&self) -> Vec<Vec<f64>> {
        (0..self.reports.len()).map(|agent| self.shares(agent, 0)).collect()
    }

    /// The network's total of a quantity, in each rollout.
    pub fn totals(&self, segment: usize, quantity: usize) -> Vec<f64> {
        let mut totals = vec![0.0; self.rollouts];
        for agent in 0..self.reports.len() {
            totals.iter_mut().zip(self.share(agent, segment, quantity)).for_each(|(total, share)| *total += share);
        }
        totals
    }

    /// One agent's weighted sum of the magnitudes of its shares, in each rollout. Magnitudes are used since a risk can
    /// be negative.
    pub fn own_sizes(&self, agent: usize, segment: usize, weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.rollouts];
        for (quantity, weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            let shares = self.share(agent, segment, quantity);
            sums.iter_mut().zip(shares).for_each(|(sum, share)| *sum += weight * share.abs());
        }
        sums
    }

    /// The sum of [`Self::own_sizes`] over all agents.
    pub fn sizes(&self, segment: usize, weights: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.rollouts];
        for agent in 0..self.reports.len() {
            sums.iter_mut().zip(self.own_sizes(agent, segment, weights)).for_each(|(sum, own)| *sum += own);
        }
        sums
    }

    /// The mean over the rollouts of each quantity's total.
    pub fn means(&self, segment: usize) -> Vec<f64> {
        (0..self.quantities).map(|quantity| mean(&self.totals(segment, quantity))).collect()
    }
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn weighted_sum(quantities: &[f64], weights: &[f64]) -> f64 {
    let weighted = quantities.iter().zip(weights).filter(|(_, weight)| **weight != 0.0);
    weighted.map(|(quantity, weight)| quantity * weight).sum()
}

/// Converts a scalar for sending. A value that is not finite, as for an agent that was never heard, becomes zero and so
/// has no effect.
pub fn finite_or_zero(value: f64) -> f32 {
    Some(value as f32).filter(|value| value.is_finite()).unwrap_or(0.0)
}

pub fn scalars(values: &[f64]) -> Vec<f32> {
    values.iter().copied().map(finite_or_zero).collect()
}
