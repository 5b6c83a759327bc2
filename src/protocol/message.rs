//! The messages between the coordinator and an agent.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::frame::{Plan, Sharing};

/// From the coordinator to an agent, once a round: change your row so, then run this trial.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Order {
    pub round: u64,
    /// How many updates came before these. One that is sent again is not applied again.
    pub earlier_updates: u64,
    pub updates: Vec<Update>,
    pub trial: Trial,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Update {
    /// For each quantity, add the perturbations of `round` to its gradient, each times its weight.
    Gradients { round: u64, weights: Vec<Vec<f32>> },
    /// Take as the row the committed one, less each gradient times its coefficient.
    Move(Vec<f32>),
    /// The row is stable: keep it, and begin the gradients anew.
    Commit,
    /// Multiply the row by this.
    Scale(f64),
    /// Algorithm 3's step: subtract the perturbations of `round`, each times its weight. Then move the
    /// averaged row by the share `averaging` towards the new one.
    Step { round: u64, weights: Vec<f32>, averaging: f32 },
    /// A stride of a walk: subtract the same sum, and a velocity, which keeps the share `momentum` of itself and gains the
    /// share `push` of the sum. Then add the way from the committed row, times `share`, to the first gradient.
    Stride { round: u64, weights: Vec<f32>, push: f32, momentum: f32, share: f32 },
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Trial {
    /// Run nothing, and report the averaged row.
    #[default]
    Collect,
    /// Run the averaged row as it is.
    Hold,
    /// Run the row, and add these to the inputs in tick 0.
    Impulses(Vec<Impulse>),
    /// Run the row, add these amplitudes to the inputs with random signs in each tick, and take the
    /// moments of the states in use.
    Dither(Vec<f32>),
    /// Run K + rU in the even rollouts and K − rU in the odd ones, with a radius r for each input.
    /// Outside of `pairs`, run K.
    Pairs { radii: Vec<f32>, pairs: Range<usize> },
    /// Run the row that each of these would give as a [`Update::Move`], for one cycle of the noise.
    Candidates(Vec<Vec<f32>>),
    /// Run nothing: draw a Gaussian perturbation for each of the next rollouts, and report its square.
    Draw { samples: u32 },
    /// Run K plus each of those perturbations times its length, in scaled or in raw units.
    Sphere { lengths: Vec<f64>, scaled: bool },
    /// Run each of these rows, given column by column, for one cycle of the noise. It is how a PI controller is tuned.
    Rows(Vec<Vec<f64>>),
}

impl Trial {
    /// For one that came over a network.
    pub fn fits(&self, plan: &Plan) -> bool {
        let cycles = |count: usize| matches!(plan.sharing, Sharing::Cycle(draws) if count.saturating_mul(draws) == plan.rollouts);
        match self {
            Trial::Pairs { .. } => plan.is_paired(),
            Trial::Candidates(candidates) => cycles(candidates.len()),
            Trial::Rows(rows) => cycles(rows.len()),
            Trial::Sphere { lengths, .. } => lengths.len() == plan.rollouts,
            Trial::Draw { samples } => *samples <= 1 << 20,
            _ => true,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Impulse {
    /// Among the agent's own.
    pub input: usize,
    pub rollout: usize,
    pub size: f32,
}

/// An agent's answer to an [`Order`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub round: u64,
    /// Its meters' means per tick, by segment, then quantity, then rollout.
    pub readings: Vec<f64>,
    /// After [`Trial::Draw`].
    pub squares: Vec<f64>,
    /// After [`Trial::Collect`]: the row, column by column.
    pub row: Vec<f64>,
}

/// An agent that hears many others divides the variance of its perturbations on their states by about
/// one more than this. What these states have in common then stands out, and is learned as fast as in
/// a short row. The coordinator allows for it in the radius and the step.
pub fn shrinkage(heard: usize) -> f64 {
    heard.saturating_sub(12) as f64 / 2.0
}
