//! What drives the plant's disturbances: noise, load steps, and tables of loads.

use super::tick::Tick;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Noise {
    pub mean: f64,
    pub std: f64,
    /// The third central moment.
    pub third: f64,
    /// The fourth central moment, less the 3σ⁴ of a Gaussian.
    pub excess_fourth: f64,
    /// The distribution about the mean.
    pub shape: Shape,
    /// φ in d(t) = φ d(t−1) + a fresh draw. The moments above are those of that draw, which is √(1 − φ²) times the shape's.
    pub memory: f64,
}

#[derive(Clone, Debug)]
pub enum Shape {
    Gaussian,
    Uniform {
        half_width: f64,
    },
    StudentT {
        degrees: f64,
        scale: f64,
    },
    Mixture(Arc<[Component]>),
    /// The values are drawn with replacement.
    Samples(Arc<[f64]>),
}

#[derive(Clone, Copy, Debug)]
pub struct Component {
    pub weight: f64,
    pub offset: f64,
    pub std: f64,
}

impl Noise {
    pub fn gaussian(std: f64) -> Self {
        Self { mean: 0.0, std, third: 0.0, excess_fourth: 0.0, shape: Shape::Gaussian, memory: 0.0 }
    }

    /// Returns a noise with this memory, and the same variance in the long run.
    pub fn with_memory(&self, memory: f64) -> Self {
        let share = Self { memory, ..self.clone() }.fresh_share();
        let (std, third, excess_fourth) =
            (self.std * share, self.third * share.powi(3), self.excess_fourth * share.powi(4));
        Self { std, third, excess_fourth, memory, ..self.clone() }
    }

    /// The size of a load step that tests a controller, if the user names none: three standard deviations.
    pub fn usual_step(&self) -> f64 {
        3.0 * self.std / self.fresh_share()
    }

    pub fn fresh_share(&self) -> f64 {
        (1.0 - self.memory * self.memory).sqrt()
    }

    /// Finds the moments of a mixture of Gaussians whose weights sum to one, and shifts their offsets to be about its mean.
    pub fn of_components(components: &mut [Component]) -> Self {
        let mean: f64 = components.iter().map(|part| part.weight * part.offset).sum();
        components.iter_mut().for_each(|part| part.offset -= mean);
        let moment = |term: fn(f64, f64) -> f64| -> f64 {
            components.iter().map(|part| part.weight * term(part.offset, part.std * part.std)).sum()
        };
        let variance = moment(|d, v| d * d + v);
        Self {
            mean,
            third: moment(|d, v| d.powi(3) + 3.0 * d * v),
            excess_fourth: moment(|d, v| d.powi(4) + 6.0 * d * d * v + 3.0 * v * v) - 3.0 * variance * variance,
            ..Self::gaussian(variance.sqrt())
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct LoadStep {
    /// Which of the plant's disturbances steps.
    pub channel: usize,
    pub at: Tick,
    pub size: f64,
}

/// A table that gives each column a load deviation from each of its times on.
#[derive(Debug, Default)]
pub struct LoadLevels {
    /// The times are in seconds, and in order.
    pub times: Vec<f64>,
    /// The levels go row by row.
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

/// A table acts as load steps do, but takes only 8 bytes for each step.
#[derive(Clone, Debug, Default)]
pub struct LoadTable {
    /// The disturbance of the plant that each column drives.
    pub channels: Vec<usize>,
    /// The tick of each row.
    pub ticks: Arc<[Tick]>,
    pub levels: Arc<LoadLevels>,
}
