//! Format 2. These types are the format, so they use no other types. Add keys with defaults, and never rename or drop one.
//!
//! A number that is not finite is stored as `null`.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Record {
    pub format: u32,
    pub task: StoredTask,
    /// This is `None` before the first iteration.
    pub progress: Option<StoredProgress>,
    /// Names the learner that can read the bytes after the record.
    pub working_state: Option<String>,
}

/// The task that the user asked for.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredTask {
    /// The text of a network file.
    pub network: Arc<String>,
    /// The text of a gain file.
    pub start: String,
    pub seed: u64,
    pub budget: Option<u64>,
    /// This is `None` for the paired estimator.
    pub one_point: Option<StoredOnePoint>,
    /// This is `None` if the task is the steady state under noise.
    #[serde(default)]
    pub episode: Option<StoredEpisode>,
}

/// A task whose rollouts start from rest and meet the load steps.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredEpisode {
    pub has_noise: bool,
    pub ticks: u32,
}

/// The flags of the one-point estimator, where they were given.
#[derive(Clone, Serialize, Deserialize)]
pub struct StoredOnePoint {
    pub step: Option<f64>,
    pub radius: Option<f64>,
    pub samples: Option<u32>,
    pub cap: Option<f64>,
    pub horizon: Option<u32>,
    pub scaled: Option<bool>,
    pub cost_unit: Option<f64>,
    pub average: Option<f64>,
}

/// How far learning has come.
#[derive(Serialize, Deserialize)]
pub struct StoredProgress {
    /// The text of a gain file, with the gain that would be the result if learning ended here.
    pub gain: String,
    /// The reason for stopping, as the summary names it. It is `None` until learning has ended.
    pub stop: Option<String>,
    /// There is a bound and a multiplier for each constraint.
    pub bounds: Vec<Option<f64>>,
    pub multipliers: Vec<Option<f64>>,
    pub start_halvings: u32,
    /// The ticks of a rollout that outlasts the network's memory.
    pub horizon: u32,
    /// The estimated gap to the optimum, as a share of the cost, and its standard error.
    pub gap: Option<f64>,
    pub gap_error: Option<f64>,
    pub rollouts: u64,
    pub ticks: u64,
    /// The coordinator's rounds, and the sum of their lengths in ticks.
    pub rounds: u64,
    pub clock: u32,
    pub history: Vec<StoredIteration>,
    pub messages: Vec<StoredRoute>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredIteration {
    pub rollouts: u64,
    /// The cost, then each constrained quantity.
    pub values: Vec<Option<f64>>,
    pub multipliers: Vec<Option<f64>>,
    pub rolled_back: bool,
}

/// The counts of one directed link, as in `messages.csv`.
#[derive(Serialize, Deserialize)]
pub struct StoredRoute {
    /// An agent's position in the network file, from 0, or `None` for the coordinator.
    pub from: Option<usize>,
    pub to: Option<usize>,
    /// This is `sensors` or `actuators` for the path between an agent and the grid. Both ends are then the agent.
    #[serde(default)]
    pub instruments: Option<String>,
    pub sent: u64,
    pub duplicates: u64,
    pub delivered: u64,
    /// The drops for each cause. A cause that is left out has none.
    pub dropped: BTreeMap<String, u64>,
    pub in_flight: u64,
    pub retries: u64,
    pub bytes: u64,
    /// The most messages and bytes in one second of a rollout.
    pub peak_messages: u64,
    pub peak_bytes: u64,
    pub delay: StoredHistogram,
    pub age: StoredHistogram,
}

#[derive(Default, Serialize, Deserialize)]
pub struct StoredHistogram {
    /// Pairs of a number of ticks and its count. A large number stands for a bucket of nearby numbers.
    pub occurrences: Vec<(u32, u64)>,
    /// The exact total of all ticks.
    pub sum: u128,
}
