//! Draws noise that is not Gaussian, one lane at a time.

use rand::RngExt;
use rand_distr::{Distribution, StandardNormal, StudentT};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::model::{Noise, Shape};

/// A value about the noise's mean.
pub fn deviation(noise: &Noise, generator: &mut Xoshiro256PlusPlus) -> f64 {
    let gaussian = |generator: &mut Xoshiro256PlusPlus| -> f64 { generator.sample(StandardNormal) };
    match &noise.shape {
        Shape::Gaussian => noise.std * gaussian(generator),
        Shape::Uniform { half_width } => half_width * (2.0 * generator.random::<f64>() - 1.0),
        Shape::StudentT { degrees, scale } => scale * StudentT::new(*degrees).map_or(0.0, |t| t.sample(generator)),
        Shape::Mixture(components) => {
            let mut left: f64 = generator.random();
            let chosen = components.iter().find(|part| {
                left -= part.weight;
                left < 0.0
            });
            chosen.or(components.last()).map_or(0.0, |part| part.offset + part.std * gaussian(generator))
        }
        Shape::Samples(values) => values[generator.random_range(0..values.len())],
    }
}
