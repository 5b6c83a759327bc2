//! What a checkpoint gives to learning and takes from it, in the learner's own types.

use serde::{Deserialize, Serialize};

use crate::coordinator::{AnyLearner, LearnerSummary, RoundState};
use crate::input::NetworkFile;
use crate::jobs::learn::settings::LearningSettings;
use crate::model::{Iteration, Stop, StructuredGain};
use crate::runtime::{Elapsed, Snapshot};

/// What was asked for.
pub struct LearningTask {
    pub file: NetworkFile,
    pub settings: LearningSettings,
    pub seed: u64,
}

/// Learning between two iterations.
pub struct Progress {
    pub history: Vec<Iteration>,
    pub working: WorkingState,
}

/// All that the coordinator, the agents and the grid remember.
#[derive(Serialize, Deserialize)]
pub struct WorkingState {
    pub learner: AnyLearner,
    pub state: RoundState,
    pub runtime: Snapshot,
    pub earlier_halvings: u32,
}

impl WorkingState {
    /// Raise the last number with any change to a type within, or to what it means. No migration is needed.
    pub const NAME: &str = concat!("tieline ", env!("CARGO_PKG_VERSION"), ", learner 5");
}

/// What any learner can go on from.
pub struct Achieved {
    pub gain: StructuredGain,
    pub summary: LearnerSummary,
    pub stop: Option<Stop>,
    pub history: Vec<Iteration>,
    pub elapsed: Elapsed,
}

pub enum Resumption {
    Exact(Box<Progress>),
    FromGain(Box<Achieved>),
}
