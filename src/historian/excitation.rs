//! How large the dither is. Nothing is known of the plant at first, so it begins small, and every rise is gradual.

use crate::model::Tick;
use crate::protocol::{DITHER_BANDS, DitherSize};

/// From one stage to the next, a band grows by at most this factor.
const GROWTH: f64 = 6.0;
/// The first dither has this share of the size that the inputs' own weights would allow, since no model has seen any yet.
const FIRST_SHARE: f64 = 0.03;
/// After a pause, the dither fades in from this share of its size, and doubles after each so many ticks.
const FADE_FROM: f64 = 1.0 / 256.0;
const DOUBLING: Tick = 16;
/// An alarm halves the dither. Each stage without an alarm gives this factor back.
const RECOVERY_FACTOR: f64 = 1.4;

pub struct Excitation {
    /// The dither raises the cost by about this share.
    share: f64,
    sizes: Vec<DitherSize>,
    /// The share of the `sizes` that is in use.
    level: f64,
    /// The share of the usual size that the alarms have left.
    allowance: f64,
}

impl Excitation {
    /// The dither begins at zero, and never exceeds the `most` on each input.
    pub fn new(share: f64, most: &[f64]) -> Self {
        Self {
            share,
            sizes: most.iter().map(|&most| DitherSize { bands: [0.0; 3], most }).collect(),
            level: 0.0,
            allowance: 1.0,
        }
    }

    pub fn has_begun(&self) -> bool {
        self.sizes.iter().any(|size| size.bands != [0.0; 3])
    }

    pub fn full_sizes(&self) -> &[DitherSize] {
        &self.sizes
    }

    pub fn now(&self, input: usize) -> DitherSize {
        DitherSize { bands: self.sizes[input].bands.map(|band| band * self.level), ..self.sizes[input] }
    }

    /// Sizes the dither for a gain with this `cost`. The `prices` are what a variance of one adds, by input and band.
    pub fn plan(&mut self, cost: f64, prices: &[[f64; 3]], was_calm: bool) {
        self.allowance = (self.allowance * if was_calm { RECOVERY_FACTOR } else { 1.0 }).min(1.0);
        let (each, has_begun) = (self.share * cost / (DITHER_BANDS.len() * prices.len()) as f64, self.has_begun());
        for (size, prices) in self.sizes.iter_mut().zip(prices) {
            for (band, price) in size.bands.iter_mut().zip(prices) {
                let wanted = self.allowance * (each / price).sqrt();
                *band = if has_begun { wanted.min(GROWTH * *band) } else { FIRST_SHARE * wanted };
            }
            // At two standard deviations, the cap seldom cuts in.
            let excess = 2.0 * size.bands.iter().map(|band| band * band).sum::<f64>().sqrt() / size.most;
            size.bands = size.bands.map(|band| if band.is_finite() { band / excess.max(1.0) } else { 0.0 });
        }
    }

    /// Returns whether the dither has grown.
    pub fn fade_in(&mut self, now: Tick) -> bool {
        let rises = self.level < 1.0 && self.has_begun() && now.is_multiple_of(DOUBLING);
        if rises {
            self.level = (2.0 * self.level).max(FADE_FROM);
        }
        rises
    }

    pub fn pause(&mut self) {
        self.level = 0.0;
    }

    /// Makes the full size half of the size that is in use.
    pub fn shrink(&mut self) {
        if self.level > 0.0 {
            self.allowance /= 2.0;
            self.sizes.iter_mut().for_each(|size| size.bands = size.bands.map(|band| band * self.level / 2.0));
        }
    }
}
