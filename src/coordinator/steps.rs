//! Folds each pair's difference in the Lagrangian into one weight for each agent.

use std::ops::Range;

use super::neighbourhoods::Neighbourhoods;
use super::rounds::{Readings, Rounds};
use super::schedule::Schedule;
use crate::numeric::sort_by;
use crate::protocol::Update;

pub const PAIRS: usize = 48;

pub struct Steps<'a> {
    pub neighbourhoods: &'a Neighbourhoods,
    pub schedule: &'a Schedule,
    /// For each agent, the cost that one whitened entry of its perturbation added.
    pub perturbation_costs: &'a [f64],
    /// For each agent, the most cost that its step may be worth.
    pub step_limits: Vec<f64>,
    /// The new gain's weight in the averaged one.
    pub averaging: f64,
}

impl Steps<'_> {
    pub fn order(&self, rounds: &mut Rounds, readings: &Readings, multipliers: &[f64]) {
        let agents = 0..self.perturbation_costs.len();
        let differences: Vec<_> = agents.clone().map(|agent| differences(readings, agent, multipliers)).collect();
        let active: Vec<_> = agents.map(|agent| self.neighbourhoods.active_pairs(agent, PAIRS)).collect();
        // The far costs remove a small bias and add much noise, so they come in as the steps get short.
        let far = (1.0 - self.schedule.step_ratio()).powi(2);
        for (agent, &perturbation_cost) in
            self.perturbation_costs.iter().enumerate().filter(|(_, perturbation_cost)| **perturbation_cost > 0.0)
        {
            let active_pairs = active[agent].clone();
            let samples = active_pairs.len() as f64 + self.noise(agent, far, &active, &rounds.outline.dimensions);
            let scale = self.schedule.step() / (4.0 * perturbation_cost * samples);
            let mut weights = vec![0.0; PAIRS];
            let local = active_pairs
                .clone()
                .map(|pair| self.neighbourhoods.sum_fading(agent, far, |other| differences[other][pair]));
            for (weight, difference) in weights[active_pairs].iter_mut().zip(without_outliers(local.collect())) {
                *weight = (scale * difference) as f32;
            }
            let step_limit = (self.step_limits[agent] / perturbation_cost).sqrt() as f32;
            let averaging = self.averaging as f32;
            rounds.update(agent, Update::Step { round: readings.round, weights, step_limit, averaging });
        }
    }

    /// Every entry perturbed within the neighbourhood adds noise in proportion to the gradient. One that is
    /// perturbed little counts for less.
    fn noise(&self, agent: usize, far: f64, active: &[Range<usize>], dimensions: &[f64]) -> f64 {
        self.neighbourhoods.sum_fading(agent, far * far, |other| {
            let together = active[other].start < active[agent].end && active[agent].start < active[other].end;
            f64::from(together)
                * dimensions[other]
                * (4.0 * self.perturbation_costs[other] / self.perturbation_costs[agent]).min(1.0)
        })
    }
}

fn differences(readings: &Readings, agent: usize, multipliers: &[f64]) -> [f64; PAIRS] {
    let mut differences = [0.0; PAIRS];
    for (quantity, weight) in [1.0].iter().chain(multipliers).enumerate() {
        let pairs = readings.share(agent, 0, quantity).chunks(2);
        differences.iter_mut().zip(pairs).for_each(|(sum, pair)| *sum += weight * (pair[0] - pair[1]));
    }
    differences
}

/// Clips at about five standard deviations, so that one unstable perturbation cannot steer.
fn without_outliers(differences: Vec<f64>) -> impl Iterator<Item = f64> {
    let mut sizes: Vec<f64> = differences.iter().map(|difference| difference.abs()).collect();
    sort_by(&mut sizes, f64::total_cmp);
    let limit = 7.5 * sizes[differences.len() / 2];
    differences.into_iter().map(move |difference| difference.min(limit).max(-limit))
}
