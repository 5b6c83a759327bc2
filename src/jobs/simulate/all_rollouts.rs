//! The trajectories of all rollouts, in one array.

use super::test::Test;
use crate::error::{Error, Result};
use crate::output::npy::npy_file;

/// This many values take 1 GB, and a job holds two copies of them.
const MOST_VALUES: f64 = 1.25e8;

/// The values go by rollout, then tick, then the column of `trajectory.csv`.
pub struct AllRollouts {
    shape: [usize; 3],
    values: Vec<f64>,
}

impl AllRollouts {
    pub fn new(test: &Test, columns: usize) -> Result<Self> {
        let count = test.rollouts as f64 * f64::from(test.ticks) * columns as f64;
        if count > MOST_VALUES {
            let message = format!("--trajectories would take {:.1} GB, and the limit is 1 GB", 8e-9 * count);
            return Err(Error::input(message).help("lower --rollouts or --seconds"));
        }
        Ok(Self { shape: [test.rollouts as usize, test.ticks as usize, columns], values: vec![0.0; count as usize] })
    }

    pub fn set(&mut self, rollout: usize, tick: usize, row: impl Iterator<Item = f64>) {
        let [_, ticks, columns] = self.shape;
        self.values[(rollout * ticks + tick) * columns..].iter_mut().zip(row).for_each(|(slot, value)| *slot = value);
    }

    pub fn to_npy(&self) -> Vec<u8> {
        npy_file("<f8", &self.shape, self.values.iter().flat_map(|value| value.to_le_bytes()))
    }
}
