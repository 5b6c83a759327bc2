//! Folds each pair's difference in the Lagrangian into one weight for each agent.

use std::ops::Range;

use super::credit::Credit;
use super::rounds::{Readings, Rounds};
use super::schedule::Schedule;
use crate::protocol::Update;

pub const PAIRS: usize = 48;

pub struct Steps<'a> {
    pub credit: &'a Credit,
    pub schedule: &'a Schedule,
    /// For each agent, the cost that one whitened entry of its perturbation added.
    pub nudges: &'a [f64],
    /// For each agent, the most cost that its step may be worth.
    pub reaches: Vec<f64>,
    /// The new gain's weight in the averaged one.
    pub averaging: f64,
}

impl Steps<'_> {
    pub fn order(&self, rounds: &mut Rounds, readings: &Readings, multipliers: &[f64]) {
        let agents = 0..self.nudges.len();
        let differences: Vec<_> = agents.clone().map(|agent| differences(readings, agent, multipliers)).collect();
        let turns: Vec<_> = agents.map(|agent| self.credit.turn(agent, PAIRS)).collect();
        // The far costs remove a small bias and add much noise, so they come in as the steps get short.
        let far = (1.0 - self.schedule.pace()).powi(2);
        for (agent, &nudge) in self.nudges.iter().enumerate().filter(|(_, nudge)| **nudge > 0.0) {
            let turn = turns[agent].clone();
            let samples = turn.len() as f64 + self.noise(agent, far, &turns, &rounds.roster.breadths);
            let (scale, mut weights) = (self.schedule.step() / (4.0 * nudge * samples), vec![0.0; PAIRS]);
            let local = turn.clone().map(|pair| self.credit.sum_fading(agent, far, |other| differences[other][pair]));
            for (weight, difference) in weights[turn].iter_mut().zip(without_outliers(local.collect())) {
                *weight = (scale * difference) as f32;
            }
            let (reach, averaging) = ((self.reaches[agent] / nudge).sqrt() as f32, self.averaging as f32);
            rounds.update(agent, Update::Step { round: readings.round, weights, reach, averaging });
        }
    }

    /// Every entry perturbed within the circle adds noise in proportion to the gradient. One that is
    /// perturbed little counts for less.
    fn noise(&self, agent: usize, far: f64, turns: &[Range<usize>], breadths: &[f64]) -> f64 {
        self.credit.sum_fading(agent, far * far, |other| {
            let together = turns[other].start < turns[agent].end && turns[agent].start < turns[other].end;
            f64::from(together) * breadths[other] * (4.0 * self.nudges[other] / self.nudges[agent]).min(1.0)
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
    let limit = 7.5 * *sizes.select_nth_unstable_by(differences.len() / 2, f64::total_cmp).1;
    differences.into_iter().map(move |difference| difference.min(limit).max(-limit))
}
