//! Random numbers: one xoshiro256++ stream for each seed, purpose, place and rollout.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, TAU};

use fearless_simd::{f64x8, prelude::*, u64x8};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::{PACK, Pack};

/// What a stream is for. The numbers enter every result, so they never change.
#[derive(Clone, Copy)]
pub enum Purpose {
    Load = 1,
    Perturbation = 2,
    Fault = 3,
    Survey = 4,
    LoadSteps = 5,
    Topology = 6,
}

/// Names a stream.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Key(u64);

impl Key {
    pub fn new(seed: u64, purpose: Purpose) -> Self {
        Self(0).with(seed).with(purpose as u64)
    }

    /// A narrower key, by the finaliser of SplitMix64.
    pub fn with(self, part: u64) -> Self {
        let mut z = (self.0 ^ part).wrapping_add(0x9e37_79b9_7f4a_7c15);
        z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self(z ^ (z >> 31))
    }

    fn state(self) -> [u64; 4] {
        [0, 1, 2, 3].map(|word| self.with(word).0)
    }

    pub fn generator(self) -> Xoshiro256PlusPlus {
        let words = self.state().map(u64::to_le_bytes);
        Xoshiro256PlusPlus::from_seed(std::array::from_fn(|byte| words[byte / 8][byte % 8]))
    }
}

/// The streams of eight lanes, advanced together.
#[derive(Clone)]
#[repr(align(64))]
pub struct Streams([[u64; PACK]; 4]);

impl Streams {
    pub fn new(key_of_lane: impl Fn(usize) -> Key) -> Self {
        let states: [_; PACK] = std::array::from_fn(|lane| key_of_lane(lane).state());
        Self(std::array::from_fn(|word| states.map(|state| state[word])))
    }

    #[inline(always)]
    fn next<S: Simd>(&mut self, simd: S) -> u64x8<S> {
        let [w0, w1, w2, w3] = &mut self.0;
        let (s0, s1) = (u64x8::load_array_ref(simd, w0), u64x8::load_array_ref(simd, w1));
        let (s2, s3) = (u64x8::load_array_ref(simd, w2), u64x8::load_array_ref(simd, w3));
        let sum = s0 + s3;
        let result = ((sum << 23) | (sum >> 41)) + s0;
        let (s2, s3) = (s2 ^ s0, s3 ^ s1);
        (s0 ^ s3).store_array(w0);
        (s1 ^ s2).store_array(w1);
        (s2 ^ (s1 << 17)).store_array(w2);
        ((s3 << 45) | (s3 >> 19)).store_array(w3);
        result
    }

    /// Uniform on [0, 1), in steps of 2⁻⁵².
    #[inline(always)]
    pub fn uniform<S: Simd>(&mut self, simd: S) -> f64x8<S> {
        ((self.next(simd) >> 12) | 1f64.to_bits()).bitcast::<f64x8<S>>() - 1.0
    }

    /// One bit for each lane, set with the given probability.
    #[inline(always)]
    pub fn chance<S: Simd>(&mut self, simd: S, probability: f64) -> u8 {
        self.uniform(simd).simd_lt(probability).to_bitmask() as u8
    }

    /// Two independent Gaussian values in each lane, by the Box–Muller transform.
    #[inline(always)]
    pub fn gaussians<S: Simd>(&mut self, simd: S, mean: f64, std: f64) -> [Pack; 2] {
        let one = f64x8::splat(simd, 1.0);
        let radius = (logarithm(simd, one - self.uniform(simd)) * -2.0).sqrt() * std;
        // A quarter of the angle suits a short series; doubling it twice covers the circle.
        let quarter = (self.uniform(simd) - 0.5) * (TAU / 4.0);
        let sine = quarter * polynomial(simd, quarter * quarter, &SINE);
        let square = sine * sine;
        let (half_sine, half_cosine) = (sine * (one - square).sqrt() * 2.0, square.mul_add(-2.0, one));
        let (sine, cosine) = (half_sine * half_cosine * 2.0, (half_sine * half_sine).mul_add(-2.0, one));
        [Pack(radius.mul_add(cosine, mean).into()), Pack(radius.mul_add(sine, mean).into())]
    }
}

/// sin(x)/x in powers of x², good to 1e-13 for |x| ≤ π/4.
const SINE: [f64; 7] =
    [1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0, -1.0 / 39_916_800.0, 1.0 / 6_227_020_800.0];
/// 2 atanh(x)/x in powers of x², good to 1e-13 for |x| ≤ 0.172.
const ATANH: [f64; 8] = [2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0, 2.0 / 11.0, 2.0 / 13.0, 2.0 / 15.0];

#[inline(always)]
fn polynomial<S: Simd, const N: usize>(simd: S, x: f64x8<S>, coefficients: &[f64; N]) -> f64x8<S> {
    let mut sum = f64x8::splat(simd, coefficients[N - 1]);
    for &coefficient in coefficients[..N - 1].iter().rev() {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

/// ln x for normal, positive x, split as 2^e · m with m between √½ and √2.
#[inline(always)]
fn logarithm<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
    const TWO_TO_52: f64 = (1u64 << 52) as f64;
    let shifted = x.bitcast::<u64x8<S>>() + (1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let exponent = ((shifted >> 52) | TWO_TO_52.to_bits()).bitcast::<f64x8<S>>() - (TWO_TO_52 + 1023.0);
    let mantissa = ((shifted & ((1u64 << 52) - 1)) + FRAC_1_SQRT_2.to_bits()).bitcast::<f64x8<S>>();
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    exponent.mul_add(LN_2, ratio * polynomial(simd, ratio * ratio, &ATANH))
}

#[cfg(test)]
mod tests {
    use super::*;
    use fearless_simd::dispatch;
    use rand::Rng;

    #[test]
    fn each_lane_matches_the_scalar_generator_and_the_standard_library() {
        let key = |lane: usize| Key::new(7, Purpose::Load).with(lane as u64);
        for level in crate::lanes::levels() {
            let mut streams = Streams::new(key);
            let mut scalars: Vec<_> = (0..PACK).map(|lane| key(lane).generator()).collect();
            for _ in 0..5000 {
                let [first, second] = dispatch!(level, simd => streams.gaussians(simd, 1.0, 2.0));
                for (lane, scalar) in scalars.iter_mut().enumerate() {
                    let mut uniform = || (scalar.next_u64() >> 12) as f64 / (1u64 << 52) as f64;
                    let radius = 2.0 * (-2.0 * (1.0 - uniform()).ln()).sqrt();
                    let (sine, cosine) = (TAU * (uniform() - 0.5)).sin_cos();
                    assert!((first.0[lane] - 1.0 - radius * cosine).abs() < 1e-11);
                    assert!((second.0[lane] - 1.0 - radius * sine).abs() < 1e-11);
                }
            }
        }
    }
}
