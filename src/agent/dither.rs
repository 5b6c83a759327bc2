//! Random signals that an agent adds to its commands, so that the records show what those do.

use std::ops::Range;

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::numeric::{Key, Lanes};
use crate::protocol::{DITHER_BANDS, DitherSize, WASHOUT};

/// Each at a variance of one, and the running mean of their sum.
type Bands = ([f64; 3], f64);

pub struct Dither {
    /// For each input.
    pub sizes: Vec<DitherSize>,
    /// For each lane: its generator, and the bands of each input.
    lanes: Vec<(Xoshiro256PlusPlus, Vec<Bands>)>,
}

impl Dither {
    /// For the rollouts with these random `streams`.
    pub fn new(sizes: Vec<DitherSize>, key: Key, streams: Range<u64>) -> Self {
        let lane = |stream| (key.with(stream).generator(), vec![Default::default(); sizes.len()]);
        Self { lanes: streams.map(lane).collect(), sizes }
    }

    pub fn add_to(&mut self, control: &mut Lanes) {
        for (lane, (generator, inputs)) in self.lanes.iter_mut().enumerate() {
            for (input, ((bands, mean), size)) in inputs.iter_mut().zip(&self.sizes).enumerate() {
                for (band, kept) in bands.iter_mut().zip(DITHER_BANDS) {
                    *band = kept * *band + (1.0 - kept * kept).sqrt() * generator.sample::<f64, _>(StandardNormal);
                }
                let sum: f64 = bands.iter().zip(size.bands).map(|(band, size)| band * size).sum();
                let washed = if sum == 0.0 { 0.0 } else { sum - *mean };
                *mean += (1.0 - WASHOUT) * (sum - *mean);
                control.set(input, lane, control.get(input, lane) + washed.min(size.most).max(-size.most));
            }
        }
    }
}
