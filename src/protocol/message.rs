//! The messages between the coordinator and an agent.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::plan::{NoiseSharing, Plan};
use crate::model::Tick;

/// The most rollouts in a group, and each number that it may have.
pub const LARGEST_GROUP: usize = 8;
pub const GROUP_SIZES: [usize; 3] = [2, 4, LARGEST_GROUP];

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
    /// A step of the descent, from the perturbations of one round.
    Descend(DescentStep),
    /// Take as the row the committed one, less each direction times its coefficient. The first direction leads back
    /// from the mean of the iterates, and the others are the mean gradients of the bounded quantities.
    Move(Vec<f32>),
    /// The row is stable: keep it, and let the descent go on from there.
    Commit,
    /// Take the descent back to the committed row, and to rest.
    Restart,
    /// Multiply the row by this.
    Scale(f64),
    /// Algorithm 3's step: subtract the perturbations of `round`, each times its weight. Then move the
    /// averaged row by the share `averaging` towards the new one.
    Step { round: u64, weights: Vec<f32>, averaging: f32 },
}

/// The agent sums its perturbations, each times a weight, to get a gradient g that is scaled as a Newton step.
/// Then v ← β v + α g, and K ← K − α g − β v, which is Nesterov's momentum.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DescentStep {
    pub round: u64,
    /// There is a list of weights for the Lagrangian, and then one for each bounded quantity. A list has one weight for
    /// each rollout.
    pub weights: Vec<Vec<f32>>,
    /// The step size is α, and the momentum is β.
    pub step_size: f32,
    pub momentum: f32,
    /// The share of this step in the means of the iterates and of the gradients.
    pub averaging: f32,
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
    /// Run the iterate K + rU, with a radius r for each input. The rollouts that share a draw of the noise are a group,
    /// whose perturbations U add up to zero. Only the `active` groups are perturbed.
    Groups { radii: Vec<f32>, active: Range<usize> },
    /// Run the row that each of these would give as a [`Update::Move`], for one cycle of the noise.
    Candidates(Vec<Vec<f32>>),
    /// Run nothing: draw a Gaussian perturbation for each of the next rollouts, and report its square.
    Draw { samples: u32 },
    /// Run K plus each of those perturbations times its length, in scaled or in raw units.
    Sphere { lengths: Vec<f64>, scaled: bool },
    /// Run each of these rows, given column by column, for one cycle of the noise. It is how a PI controller is tuned.
    Rows(Vec<Vec<f64>>),
    /// Run the row, and take the moments of the states in use.
    Survey(Survey),
    /// Run the row, and add each of these to its input for so many ticks from tick 0 on.
    Pulses(Vec<(Impulse, Tick)>),
}

/// A survey tells fast, middling and slow signals apart. It takes this many samples in a rollout.
pub const BANDS: usize = 3;
pub const SURVEY_SAMPLES: Tick = 150;

/// Says how an agent is to whiten its perturbations, over tests whose signals differ widely in size.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Survey {
    /// The weight of each rollout's moments.
    pub weights: Vec<f32>,
    /// Whether these moments are added to the last ones. Otherwise they replace those.
    pub adds: bool,
    pub span: Span,
    /// The size of the random signs that are added to each input.
    pub dither: Vec<f32>,
    /// Two low-pass filters part the states into [`BANDS`]. Each filter takes this share of each new sample.
    pub smoothing: [f32; BANDS - 1],
    /// For each input and band, what a change of the command by one costs per tick, once the loop has answered it.
    pub curvatures: Vec<[f32; BANDS]>,
}

/// For each of an agent's inputs, the directions in which its gain may change. A direction lists columns of the row,
/// each with a factor.
pub type Span = Vec<Vec<Vec<(usize, f64)>>>;

impl Trial {
    /// Whether a trial that came over a network agrees with the `plan` about the rollouts.
    pub fn fits(&self, plan: &Plan) -> bool {
        let cycles = |count: usize| matches!(plan.sharing, NoiseSharing::Cycle(draws) if count.saturating_mul(draws) == plan.rollouts);
        match self {
            Trial::Groups { .. } => GROUP_SIZES.into_iter().any(cycles),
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
    /// The input's position among the agent's own inputs.
    pub input: usize,
    pub rollout: usize,
    pub size: f32,
}

/// An agent's answer to an [`Order`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub round: u64,
    /// The means per tick of the agent's meters, by segment, then quantity, then rollout.
    pub readings: Vec<f64>,
    /// The answer to [`Trial::Draw`]: the agent's part of each perturbation's squared norm.
    pub squares: Vec<f64>,
    /// The answer to [`Trial::Collect`]: the row, column by column.
    pub row: Vec<f64>,
}

/// An agent that hears many others divides the variance of its perturbations on their states by about
/// one more than this. What these states have in common then stands out, and is learned as fast as in
/// a short row. The coordinator allows for it in the radius and the step.
pub fn shrinkage(heard: usize) -> f64 {
    heard.saturating_sub(12) as f64 / 2.0
}
