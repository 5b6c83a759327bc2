//! The messages between the coordinator and an agent.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::frame::Plan;

/// From the coordinator to an agent, once a round: change your row so, then run this trial.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Order {
    pub round: u64,
    /// How many updates came before these. One that is sent again is not applied again.
    pub earlier_updates: u64,
    pub updates: Vec<Update>,
    pub trial: Trial,
}

impl Order {
    /// For one that came over a network.
    pub fn fits(&self, plan: &Plan) -> bool {
        match &self.trial {
            Trial::Pairs { .. } => plan.paired,
            Trial::Sphere { lengths, .. } => lengths.len() == plan.rollouts,
            Trial::Draw { samples } => *samples <= 1 << 20,
            _ => true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Update {
    /// Subtract the perturbations of `round`, each times its weight, but go no further than
    /// `step_limit` radii. Then move the averaged row by the share `averaging` towards the new one.
    Step { round: u64, weights: Vec<f32>, step_limit: f32, averaging: f32 },
    /// Take the averaged row times this as the row.
    Scale(f64),
    /// The averaged row is stable: remember it.
    Commit,
    /// Go back to the row last remembered.
    Rollback,
}

/// Which of its rows an agent uses.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Version {
    Current,
    Averaged,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Trial {
    /// Run nothing, and report the averaged row.
    #[default]
    Collect,
    /// Run the row as it is.
    Hold(Version),
    /// Run the averaged row, and add ±1 to each input at tick 0 of the rollout given for it.
    Impulse { rollouts: Vec<u32> },
    /// Run K + rU in the even rollouts and K − rU in the odd ones, with a radius r for each input.
    /// Outside of `pairs`, run K.
    Pairs { radii: Vec<f32>, pairs: Range<usize> },
    /// Run nothing: draw a Gaussian perturbation for each of the next rollouts, and report its square.
    Draw { samples: u32 },
    /// Run K plus each of those perturbations times its length, in scaled or in raw units.
    Sphere { lengths: Vec<f64>, scaled: bool },
}

/// An agent's answer to an [`Order`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub round: u64,
    /// Its meters' means per tick, by segment, then quantity, then rollout.
    pub readings: Vec<f64>,
    /// After an impulse: for each input, the mean square by which the control has changed between the
    /// row last remembered and the averaged one. After a draw: the squares.
    pub movement: Vec<f64>,
    /// After [`Trial::Collect`]: the row, column by column.
    pub row: Vec<f64>,
}

/// An agent that hears many others divides the variance of its perturbations on their states by about
/// one more than this. What these states have in common then stands out, and is learned as fast as in
/// a short row. The coordinator allows for it in the radius and the step.
pub fn shrinkage(heard: usize) -> f64 {
    heard.saturating_sub(12) as f64 / 4.0
}
