//! How long the steps are, and how the iterates are averaged.

use serde::{Deserialize, Serialize};

use crate::numeric::Estimate;

/// The first step's share of a Gauss–Newton step, before the allowance for noise.
const FIRST_STEP: f64 = 0.35;
/// The step halves after this many iterations without clear progress.
const HALF_LIFE: f64 = 14.0;

/// Running means over a few samples and over many.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Trend(Option<[f64; 2]>);

impl Trend {
    pub fn add(&mut self, sample: f64) -> [f64; 2] {
        let [recent, earlier] = self.0.unwrap_or([sample; 2]);
        *self.0.insert([recent + 0.3 * (sample - recent), earlier + 0.1 * (sample - earlier)])
    }

    pub fn means(&self) -> [f64; 2] {
        self.0.unwrap_or_default()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Schedule {
    /// Iterations without clear progress.
    idle: f64,
    level: Trend,
}

impl Schedule {
    pub fn new() -> Self {
        Self { idle: 0.0, level: Trend::default() }
    }

    /// The step's share of the first one.
    pub fn step_ratio(&self) -> f64 {
        1.0 / (1.0 + self.idle / HALF_LIFE)
    }

    pub fn step(&self) -> f64 {
        FIRST_STEP * self.step_ratio()
    }

    /// Takes the mean logarithm of the quantities in a batch.
    pub fn advance(&mut self, level: f64) {
        let [recent, earlier] = self.level.add(level);
        self.idle += f64::from(recent > earlier - 0.01);
    }

    /// Lengthens the steps again, because the goal has moved.
    pub fn rewind(&mut self) {
        self.idle = self.idle.min(HALF_LIFE);
    }
}

/// The measured quantities, averaged with the same weights as the gain.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Average {
    pub count: u32,
    pub values: Vec<f64>,
    variances: Vec<f64>,
}

impl Average {
    /// Returns the newest batch's weight. Weights that grow as the cube of the step forget the
    /// early gains, yet keep most of the later ones.
    pub fn add(&mut self, batch: &[Estimate]) -> f64 {
        let weight = 4.0 / (f64::from(self.count) + 4.0);
        self.count += 1;
        self.values.resize(batch.len(), 0.0);
        self.variances.resize(batch.len(), 0.0);
        for ((value, variance), estimate) in self.values.iter_mut().zip(&mut self.variances).zip(batch) {
            *value += weight * (estimate.mean() - *value);
            *variance = (1.0 - weight).powi(2) * *variance + (weight * estimate.error()).powi(2);
        }
        weight
    }

    pub fn error(&self, quantity: usize) -> f64 {
        self.variances[quantity].sqrt()
    }
}
