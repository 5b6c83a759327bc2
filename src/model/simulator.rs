//! The seam at which a simulator outside Tieline takes the place of its physics.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

/// Why a [`Simulator`] could not go on. Any error converts into it with `?`, and so does text with `into`.
pub type SimulatorError = Box<dyn std::error::Error + Send + Sync>;

/// A plant of your own, for [`Network::with_simulator`](crate::Network::with_simulator).
///
/// Tieline makes as many instances as it needs, and resets each for further rollouts. An instance runs one rollout at a
/// time, unless it has a greater [`capacity`](Self::capacity). The slices then have one row after another.
pub trait Simulator: Send {
    /// Begins a rollout for each seed, and writes its first measurements. The same seed must give the same
    /// disturbances, in any instance and any row.
    fn reset(&mut self, seeds: &[u64], outputs: &mut [f64]) -> Result<(), SimulatorError>;

    /// Holds the inputs for one tick, and writes the measurements at its end. If the network has `disturbances`, they
    /// follow the inputs in each row. An infinite measurement says that the rollout has run away.
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) -> Result<(), SimulatorError>;

    /// The most rollouts that one instance can run side by side.
    fn capacity() -> usize
    where
        Self: Sized,
    {
        1
    }
}

type MakeSimulator = dyn Fn() -> Result<Box<dyn Simulator>, SimulatorError> + Send + Sync;

/// Where the instances of a simulator come from.
#[derive(Clone)]
pub struct SimulatorSupply {
    /// The name that a sentence calls the simulator by.
    pub name: String,
    /// The most rollouts of one instance.
    pub capacity: usize,
    /// The most rollouts that a thread has under way at once.
    pub block: usize,
    /// The least and the most of each input that the simulator takes. The list is empty if it takes any.
    pub input_ranges: Vec<[f64; 2]>,
    /// Without the assertion, `catch_unwind` would refuse every network.
    make: Arc<AssertUnwindSafe<Box<MakeSimulator>>>,
}

impl SimulatorSupply {
    pub fn new(name: String, capacity: usize, block: usize, make: Box<MakeSimulator>) -> Self {
        Self { name, capacity, block, input_ranges: Vec::new(), make: Arc::new(AssertUnwindSafe(make)) }
    }

    pub fn make(&self) -> Result<Box<dyn Simulator>, SimulatorError> {
        (self.make.0)()
    }
}

impl fmt::Debug for SimulatorSupply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
