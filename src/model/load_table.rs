//! Loads that follow a table over time.

use std::sync::Arc;

use super::tick::Tick;

/// From each time on, a load deviation for each column.
#[derive(Debug, Default)]
pub struct LoadLevels {
    /// In seconds, and in order.
    pub times: Vec<f64>,
    /// Row by row.
    pub levels: Vec<f64>,
}

impl LoadLevels {
    /// Each column's level in a row, and by how much it changes there.
    pub fn steps(&self, row: usize) -> impl Iterator<Item = (f64, f64)> {
        let width = self.levels.len() / self.times.len();
        let before = move |entry: usize| entry.checked_sub(width).map_or(0.0, |entry| self.levels[entry]);
        (row * width..(row + 1) * width).map(move |entry| (self.levels[entry], self.levels[entry] - before(entry)))
    }
}

/// It acts as load steps do, at 8 bytes for each.
#[derive(Clone, Debug, Default)]
pub struct LoadTable {
    /// For each column, which of the plant's disturbances it is.
    pub channels: Vec<usize>,
    /// For each row.
    pub ticks: Arc<[Tick]>,
    pub levels: Arc<LoadLevels>,
}
