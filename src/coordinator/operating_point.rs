//! What the coordinator knows of the committed gain, and the scales that follow from it.

use serde::{Deserialize, Serialize};

use super::agents::NetworkOutline;
use super::neighbourhoods::Neighbourhoods;
use super::readings::{finite_or_zero, weighted_sum};
use super::response::Response;
use super::rounds::{LEAST_BATCH, Rounds};
use crate::error::Result;
use crate::model::Tick;
use crate::numeric::PACK;
use crate::protocol::{Plan, Start, Trial};

/// Dither costs this share of the Lagrangian. It gives a scale to the states that only the inputs move. It also makes a
/// step small on the states that a lightly damped mode would swing, which keeps the iterates away from instability.
const DITHER_COST: f64 = 0.3;

#[derive(Clone, Serialize, Deserialize)]
pub struct OperatingPoint {
    pub neighbourhoods: Neighbourhoods,
    pub response: Response,
    /// The length of a rollout, in ticks.
    pub horizon: Tick,
    /// Each agent's share of each quantity.
    pub shares: Vec<Vec<f64>>,
}

impl OperatingPoint {
    /// Runs the committed gain from a reset, until the states are typical of it.
    pub fn measure(rounds: &mut Rounds, neighbourhoods: Neighbourhoods, response: Response) -> Result<Self> {
        let (horizon, keep) = (response.warmup(), rounds.capabilities().saved_states);
        let plan = rounds.on_task(Plan { keep, ..rounds.plan(LEAST_BATCH / 2, vec![horizon / 2, horizon]) });
        let shares = rounds.run(plan, &|_| Trial::Dither(Vec::new()))?.all_shares();
        rounds.state.has_states = keep;
        Ok(Self { neighbourhoods, response, horizon, shares })
    }

    /// The cost, then each constrained quantity.
    pub fn levels(&self) -> Vec<f64> {
        (0..self.shares[0].len()).map(|quantity| self.shares.iter().map(|shares| shares[quantity]).sum()).collect()
    }

    /// For each agent, the size of the Lagrangian in its neighbourhood, given each agent's `shares` of the quantities.
    pub fn local_lagrangians(&self, shares: &[Vec<f64>], weights: &[f64]) -> Vec<f64> {
        let size = |shares: &Vec<f64>| weighted_sum(&Vec::from_iter(shares.iter().map(|share| share.abs())), weights);
        let sizes: Vec<f64> = shares.iter().map(size).collect();
        (0..sizes.len()).map(|agent| self.neighbourhoods.sum(agent, |other| sizes[other])).collect()
    }

    /// For each of an agent's inputs, the root mean square of a change that adds `cost` to the Lagrangian.
    pub fn amplitudes(&self, agent: usize, cost: f64, weights: &[f64]) -> Vec<f32> {
        let amplitude = |curvature: &Vec<f64>| finite_or_zero((cost / weighted_sum(curvature, weights)).sqrt());
        self.response.curvatures[agent].iter().map(amplitude).collect()
    }

    /// Plans rollouts that go on from the saved states, and whose first tenth lets a change of the gain take effect.
    /// Without saved states, they start from a reset and wait until the reset is forgotten.
    pub fn plan(&self, rounds: &Rounds, rollouts: usize) -> Plan {
        // With several conditions, settling takes longer: the condition may change between rollouts, and delays start
        // empty.
        let settling = self.horizon / if rounds.outline.conditions > 1 { 3 } else { 10 };
        let (start, warmup) = match rounds.state.has_states {
            true => (Start::Carried, settling),
            false => (Start::Rest, self.response.warmup()),
        };
        rounds.on_task(Plan { start, ..rounds.plan(rollouts, vec![warmup, warmup + self.horizon - self.horizon / 10]) })
    }

    /// Has each agent measure the moments of its states, under dither on the inputs. The agent uses those moments to
    /// whiten its perturbations.
    pub fn whiten(&self, rounds: &mut Rounds, weights: &[f64]) -> Result<()> {
        let (outline, lagrangians) = (rounds.outline, self.local_lagrangians(&self.shares, weights));
        let dither = |agent: usize| {
            let inputs = self.neighbourhoods.sum(agent, |other| outline.entries[other].len() as f64);
            Trial::Dither(self.amplitudes(agent, DITHER_COST * lagrangians[agent] / inputs, weights))
        };
        rounds.run(self.plan(rounds, dither_rollouts(outline)), &dither).map(drop)
    }
}

/// A longer row of K needs more samples for its moments.
pub fn dither_rollouts(outline: &NetworkOutline) -> usize {
    let longest = outline.dimensions.iter().zip(&outline.entries).map(|(all, inputs)| all / inputs.len().max(1) as f64);
    (longest.fold(1.0, f64::max) as usize / 2).clamp(1, 6 * PACK).next_multiple_of(PACK)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coordinator::scripted::{Scripted, point};

    #[test]
    fn dither_costs_its_share_of_the_lagrangian_by_the_curvature() {
        let mut agents = Scripted::new(|_| 1.0);
        agents.with_rounds(|rounds| point(rounds).whiten(rounds, &[1.0])).unwrap();
        assert_eq!(agents.orders[0].trial, Trial::Dither(vec![(DITHER_COST * 10.0 / 4.0).sqrt() as f32]));
    }
}
