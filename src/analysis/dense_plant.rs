//! The discrete plant as dense matrices, under white noise: the last value of each load with a memory is a further state.

use crate::model::{LinearModel, Noise};
use crate::numeric::{Matrix, Vector};

pub struct DensePlant {
    pub a: Matrix,
    pub b: Matrix,
    pub g: Matrix,
    /// G, for noises of variance one.
    pub noise_input: Matrix,
    /// The model's own drift and the mean of G w, which no load remembers.
    pub drift: Vector,
    /// The entries of w whose last values follow the plant's own states.
    pub remembered: Vec<usize>,
}

impl DensePlant {
    /// The matrices of `stored` must be in discrete time.
    pub fn new(stored: &LinearModel, noise: &[Noise]) -> Self {
        let remembered: Vec<usize> = (0..noise.len()).filter(|&channel| noise[channel].memory > 0.0).collect();
        let size = stored.states() + remembered.len();
        let mut a = stored.a.to_dense().resize(size, size, 0.0);
        let [b, mut g] = [&stored.b, &stored.g].map(|matrix| matrix.to_dense().resize_vertically(size, 0.0));
        let mut drift = &g * Vector::from_iterator(noise.len(), noise.iter().map(|noise| noise.mean));
        drift.iter_mut().zip(&stored.drift).for_each(|(sum, own)| *sum += own);
        for (state, &channel) in (stored.states()..).zip(&remembered) {
            g[(state, channel)] = 1.0;
            a.set_column(state, &(g.column(channel) * noise[channel].memory));
        }
        let noise_input = g.map_with_location(|_, channel, value| value * noise[channel].std);
        Self { a, b, g, noise_input, drift, remembered }
    }
}
