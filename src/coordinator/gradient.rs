//! Zero-order gradients, from groups of rollouts K + U that share their noise.
//!
//! Each agent whitens its U and scales it by its inputs' curvature, so that every entry of U adds the same cost c. Let
//! Δ be a rollout's cost less the mean of its group. Then the mean of Δ U / 2c estimates the agent's part of the Newton
//! step.

use serde::{Deserialize, Serialize};

use super::agents::NetworkOutline;
use super::operating_point::OperatingPoint;
use super::oracle::Oracle;
use super::readings::{Readings, weighted_sum};
use super::rounds::{LEAST_BATCH, Rounds};
use crate::error::Result;
use crate::protocol::{LARGEST_GROUP, NoiseSharing, Plan, Trial};

/// A perturbation costs at most this share of the Lagrangian. That is wide enough to smooth over saturation and
/// rounding, and too narrow to move the optimum.
pub const PERTURBATION_COST: f64 = 1e-3;
/// Perturbations are narrowed until the rollouts of a group differ by at most this share, since the cost must be linear
/// across them.
const LINEAR_RANGE: f64 = 0.1;
/// A batch has run away if a group's rollouts differ by this many times `LINEAR_RANGE`, or if the batch costs this many
/// times as much as the batch before.
const RUNAWAY_RATIO: f64 = 4.0;
/// The costs beyond an agent's neighbours remove a small bias and add much noise. Their weight is a quarter in an epoch
/// of this many batches, and grows with the epoch.
const FAR_BATCHES: f64 = 16.0;

#[derive(Clone, Serialize, Deserialize)]
pub struct GradientEstimator {
    /// For each agent, the share of the Lagrangian that its perturbation costs.
    radii: Vec<f64>,
    has_run_away: bool,
}

pub enum BatchOutcome {
    Gradients(BatchGradients),
    /// The cost has run away in the neighbourhoods of these agents.
    Runaway(Vec<usize>),
}

/// The gradients of the Lagrangian, and then of each bounded quantity.
pub struct BatchGradients {
    pub round: u64,
    /// For each agent and gradient, the weight of each rollout's perturbation.
    pub weights: Vec<Vec<Vec<f64>>>,
    /// For each gradient, the cost of a whole step along it, as the curvature predicts. Most of that cost is due to noise.
    pub step_costs: Vec<f64>,
    /// For each agent, the cost of a whole step on the Lagrangian in its neighbourhood, as a share of the Lagrangian there.
    pub noises: Vec<f64>,
    /// Each agent's share of each quantity.
    pub shares: Vec<Vec<f64>>,
}

/// The number of rollouts in a group. A group measures one direction fewer than it has rollouts, so a larger group
/// wastes less. But one draw of the noise serves all its directions, so they must be few beside the entries of K.
fn group_size(outline: &NetworkOutline) -> usize {
    (outline.total_dimensions() / 4).next_power_of_two().clamp(2, LARGEST_GROUP)
}

impl GradientEstimator {
    pub fn new(agents: usize) -> Self {
        Self { radii: vec![PERTURBATION_COST; agents], has_run_away: false }
    }

    /// Runs one batch of `rollouts` around the iterate. `steps` is the length of the epoch.
    pub fn run(
        &mut self,
        rounds: &mut Rounds,
        point: &OperatingPoint,
        oracle: &Oracle,
        rollouts: usize,
        steps: usize,
    ) -> Result<BatchOutcome> {
        let (outline, neighbourhoods, agents) = (rounds.outline, &point.neighbourhoods, 0..self.radii.len());
        let groups = rollouts / group_size(outline);
        let expected = point.local_lagrangians(&point.shares, oracle.weights());
        let entries = |agent| neighbourhoods.sum(agent, |other| outline.dimensions[other]);
        let costs = Vec::from_iter(agents.clone().map(|agent| self.radii[agent] * expected[agent] / entries(agent)));
        let keep = rounds.capabilities().saved_states;
        let plan = Plan { sharing: NoiseSharing::Cycle(groups), keep, ..point.plan(rounds, rollouts) };
        let trial = |agent| Trial::Groups {
            radii: point.amplitudes(agent, costs[agent], oracle.weights()),
            active: neighbourhoods.active_groups(agent, groups),
        };
        let readings = rounds.run(plan, &trial)?;

        let spreads = spreads(&readings, point, oracle.weights(), groups);
        for (radius, spread) in self.radii.iter_mut().zip(&spreads) {
            *radius = PERTURBATION_COST.min(*radius * (LINEAR_RANGE / spread).clamp(0.1, 1.5).powi(2));
        }
        let shares = readings.all_shares();
        let reached = point.local_lagrangians(&shares, oracle.weights());
        // The batch after a runaway has a gain that has passed its test, so its cost is accepted as the new level.
        let has_risen = |agent: usize| !self.has_run_away && reached[agent] > RUNAWAY_RATIO * expected[agent];
        let runaways =
            Vec::from_iter(agents.filter(|&agent| spreads[agent] > RUNAWAY_RATIO * LINEAR_RANGE || has_risen(agent)));
        self.has_run_away = !runaways.is_empty();
        rounds.state.has_states = keep && !self.has_run_away;
        if self.has_run_away {
            return Ok(BatchOutcome::Runaway(runaways));
        }
        let batches = (steps * rollouts / LEAST_BATCH - 1) as f64;
        let far_weight = (batches / (batches + FAR_BATCHES)).powi(2);
        let sample = GroupSample { outline, point, readings, groups, costs, far_weight };
        Ok(BatchOutcome::Gradients(sample.gradients(oracle, shares, &reached)))
    }
}

/// A batch that has not run away.
struct GroupSample<'a> {
    outline: &'a NetworkOutline,
    point: &'a OperatingPoint,
    readings: Readings,
    groups: usize,
    /// For each agent, the cost c of one entry of its perturbation.
    costs: Vec<f64>,
    /// The weight of the costs beyond an agent's neighbours.
    far_weight: f64,
}

impl GroupSample<'_> {
    /// `shares` has each agent's means in this batch, and `lagrangians` has the Lagrangian of each neighbourhood.
    fn gradients(&self, oracle: &Oracle, shares: Vec<Vec<f64>>, lagrangians: &[f64]) -> BatchGradients {
        let agents = 0..self.costs.len();
        let mut weights = vec![Vec::new(); agents.len()];
        for quantities in oracle.objectives() {
            let deviations = Vec::from_iter(agents.clone().map(|agent| self.deviations(agent, &quantities)));
            agents.clone().for_each(|agent| weights[agent].push(self.weights(agent, &deviations)));
        }
        let cost = |gradient: usize, agent: usize| self.step_cost(agent, &weights[agent][gradient]);
        let of_agents = |gradient| Vec::from_iter(agents.clone().map(|agent| cost(gradient, agent)));
        let costs = Vec::from_iter((0..weights[0].len()).map(of_agents));
        let noise = |agent: usize| self.point.neighbourhoods.sum(agent, |other| costs[0][other]) / lagrangians[agent];
        BatchGradients {
            round: self.readings.round,
            step_costs: costs.iter().map(|of_agents| of_agents.iter().sum()).collect(),
            noises: agents.clone().map(noise).collect(),
            shares,
            weights,
        }
    }

    /// Δ in each rollout, for one agent's share of the quantities. `quantities` has the weight of each.
    fn deviations(&self, agent: usize, quantities: &[f64]) -> Vec<f64> {
        let (readings, groups) = (&self.readings, self.groups);
        let mut values = vec![0.0; readings.rollouts];
        for (quantity, weight) in quantities.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            let shares = readings.share(agent, 0, quantity);
            for group in 0..groups {
                let weight = weight * self.outline.importance(quantity, readings.conditions[group]);
                let members = (group..shares.len()).step_by(groups);
                let mean = members.clone().map(|rollout| shares[rollout]).sum::<f64>() / members.len() as f64;
                members.for_each(|rollout| values[rollout] += weight * (shares[rollout] - mean));
            }
        }
        values
    }

    /// Δ / 2c in the agent's neighbourhood, divided by the number of rollouts in which the agent was perturbed.
    fn weights(&self, agent: usize, deviations: &[Vec<f64>]) -> Vec<f64> {
        let (neighbourhoods, rollouts) = (&self.point.neighbourhoods, self.readings.rollouts);
        let active = neighbourhoods.active_groups(agent, self.groups);
        let scale = 0.5 / (self.costs[agent] * (rollouts / self.groups * active.len()) as f64);
        let weight = |rollout: usize| match scale.is_normal() && active.contains(&(rollout % self.groups)) {
            true => {
                scale * neighbourhoods.sum_with_far_weight(agent, self.far_weight, |other| deviations[other][rollout])
            }
            false => 0.0,
        };
        (0..rollouts).map(weight).collect()
    }

    /// The cost of the sum of an agent's perturbations with these `weights`, as the curvature predicts.
    fn step_cost(&self, agent: usize, weights: &[f64]) -> f64 {
        let members = group_size(self.outline) as f64;
        let squares = weighted_sum(weights, weights) * members / (members - 1.0);
        if squares > 0.0 { self.costs[agent] * self.outline.dimensions[agent] * squares } else { 0.0 }
    }
}

/// For each agent, the largest spread of its neighbourhood's Lagrangian within a group, as a share of the group's least.
fn spreads(readings: &Readings, point: &OperatingPoint, weights: &[f64], groups: usize) -> Vec<f64> {
    let agents = 0..readings.reports.len();
    let own: Vec<Vec<f64>> = agents.clone().map(|agent| readings.own_sizes(agent, 0, weights)).collect();
    let spread = |agent: usize, group: usize| {
        let members = (group..readings.rollouts).step_by(groups);
        let sizes = members.map(|rollout| point.neighbourhoods.sum(agent, |other| own[other][rollout]));
        let sizes = sizes.map(|size| if size.is_nan() { f64::INFINITY } else { size });
        let (least, most) = sizes.fold((f64::MAX, 0.0), |(least, most), size| (size.min(least), size.max(most)));
        if most == least { 0.0 } else { (most - least) / least }
    };
    agents.map(|agent| (0..groups).map(|group| spread(agent, group)).fold(0.0, f64::max)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::{Scripted, point};

    /// The estimator after some batches in which the first member of each pair costs `first`, and the second `second`.
    fn after(batches: usize, [first, second]: [f64; 2]) -> (GradientEstimator, BatchOutcome) {
        let (mut estimator, oracle) = (GradientEstimator::new(1), Oracle::new(Vec::new(), &[10.0]));
        let outcome =
            Scripted::new(|now| if now.rollout < now.plan.draws() { first } else { second }).with_rounds(|rounds| {
                Vec::from_iter(
                    (0..batches).map(|_| estimator.run(rounds, &point(rounds), &oracle, LEAST_BATCH, 1).unwrap()),
                )
                .pop()
            });
        (estimator, outcome.unwrap())
    }

    #[test]
    fn the_weights_add_up_to_a_newton_step() {
        // The cost is 10 + 2 K + 4 K², so the Newton step is 1/4. A perturbation of 0.05 costs a thousandth of 10.
        let BatchOutcome::Gradients(gradients) = after(1, [10.11, 9.91]).1 else { panic!() };
        let (plus, minus) = gradients.weights[0][0].split_at(LEAST_BATCH / 2);
        let step = 0.05 * (plus.iter().sum::<f64>() - minus.iter().sum::<f64>());
        assert!((step - 0.25).abs() < 1e-9, "{step}");
    }

    #[test]
    fn perturbations_are_narrowed_to_the_linear_range() {
        let (estimator, outcome) = after(1, [12.0, 10.0]);
        assert!(
            matches!(outcome, BatchOutcome::Gradients(_))
                && (estimator.radii[0] / PERTURBATION_COST - 0.25).abs() < 1e-12
        );
    }

    #[test]
    fn a_runaway_gives_no_gradient_but_a_level_that_stays_is_accepted() {
        for costs in [[20.0, 10.0], [f64::NAN, 10.0], [f64::INFINITY; 2], [50.0, 50.0]] {
            assert!(matches!(after(1, costs).1, BatchOutcome::Runaway(agents) if agents == [0]), "{costs:?}");
        }
        assert!(matches!(after(2, [50.0, 50.0]).1, BatchOutcome::Gradients(_)));
    }
}
