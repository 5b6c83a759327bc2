//! Random numbers: one xoshiro256++ stream for each seed, purpose, place and rollout.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, PI};

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::instructions::Simd;
use super::iteration::Beside;
use super::pack::{PACK, Pack};
use super::vector::{Floats, Words};

/// What a stream is for. The numbers enter every result, so they never change.
#[derive(Clone, Copy)]
pub enum Purpose {
    Load = 1,
    Perturbation = 2,
    Fault = 3,
    Survey = 4,
    LoadSteps = 5,
    Topology = 6,
    Tuning = 7,
    Simulator = 8,
    Identification = 9,
    Dither = 10,
}

/// The name of a random stream, from which its state is derived.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Key(u64);

impl Key {
    pub fn new(seed: u64, purpose: Purpose) -> Self {
        Self(0).with(seed).with(purpose as u64)
    }

    /// Derives the key of a substream, by the finaliser of SplitMix64.
    pub fn with(self, part: u64) -> Self {
        let mut z = (self.0 ^ part).wrapping_add(0x9e37_79b9_7f4a_7c15);
        z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self(z ^ (z >> 31))
    }

    /// A seed that any generator takes, even one whose seed is an `int` of C.
    pub fn small_seed(self) -> u64 {
        self.0 >> 33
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
    fn next<S: Simd>(&mut self, simd: S) -> Words<S> {
        let [w0, w1, w2, w3] = &mut self.0;
        let (s0, s1, s2, s3) =
            (Words::load(simd, w0), Words::load(simd, w1), Words::load(simd, w2), Words::load(simd, w3));
        let result = (s0 + s3).rotate_left(23) + s0;
        let (s2, s3) = (s2 ^ s0, s3 ^ s1);
        (*w0, *w1, *w2, *w3) =
            ((s0 ^ s3).words(), (s1 ^ s2).words(), (s2 ^ (s1 << 17)).words(), s3.rotate_left(45).words());
        result
    }

    /// A uniform value on [0, 1) in each lane, in steps of 2⁻⁵².
    #[inline(always)]
    pub fn uniform<S: Simd>(&mut self, simd: S) -> Floats<S> {
        self.one_to_two(simd) - 1.0
    }

    #[inline(always)]
    fn one_to_two<S: Simd>(&mut self, simd: S) -> Floats<S> {
        ((self.next(simd) >> 12) | 1f64.to_bits()).floats()
    }

    /// One bit for each lane, set with the given probability.
    #[inline(always)]
    pub fn chance<S: Simd>(&mut self, simd: S, probability: f64) -> u8 {
        (self.uniform(simd) - probability).signs()
    }

    /// Two independent standard Gaussian values in each lane, by the Box–Muller transform.
    #[inline(always)]
    pub fn gaussians<S: Simd>(&mut self, simd: S) -> [Pack; 2] {
        let mut values = [[Pack::default()]; 2];
        let [first, second] = &mut values;
        Self::fill_with_gaussians(simd, std::slice::from_mut(self), first, second);
        [first[0], second[0]]
    }

    /// Does what [`Self::gaussians`] does for each of the `streams`. The loops are short, so that the processor
    /// overlaps several streams.
    #[inline(always)]
    pub fn fill_with_gaussians<S: Simd>(simd: S, streams: &mut [Self], first: &mut [Pack], second: &mut [Pack]) {
        for (streams, (length, angle)) in streams.iter_mut().beside(first.iter_mut().beside(&mut *second)) {
            let mut in_registers = Self(streams.0);
            *length = (Floats::splat(simd, 2.0) - in_registers.one_to_two(simd)).pack();
            // Half the angle is drawn, since a short series covers its range. The double-angle formulas then cover the
            // circle.
            *angle = ((in_registers.one_to_two(simd) - 1.5) * PI).pack();
            *streams = in_registers;
        }
        for length in first.iter_mut() {
            *length = (logarithm(simd, Floats::of(simd, length)) * -2.0).pack();
        }
        for (first, second) in first.iter_mut().beside(second) {
            let (radius, half) = (Floats::of(simd, first).sqrt(), Floats::of(simd, second));
            let square = half * half;
            let (sine, cosine) = (half * polynomial(simd, square, &SINE), polynomial(simd, square, &COSINE));
            let chord = (sine + sine) * radius;
            (*first, *second) = ((radius - chord * sine).pack(), (chord * cosine).pack());
        }
    }
}

/// The series of sin(x)/x and cos(x) in powers of x², good to 1e-13 for |x| ≤ π/2.
const SINE: [f64; 9] = alternating_series(1.0);
const COSINE: [f64; 10] = alternating_series(0.0);

/// The coefficients (−1)ᵏ / (2k + `offset`)!.
const fn alternating_series<const TERMS: usize>(offset: f64) -> [f64; TERMS] {
    let (mut terms, mut k) = ([1.0; TERMS], 1);
    while k < terms.len() {
        let power = 2.0 * k as f64 + offset;
        terms[k] = -terms[k - 1] / (power * (power - 1.0));
        k += 1;
    }
    terms
}

/// The series of 2 atanh(x)/x in powers of x², good to 1e-13 for |x| ≤ 0.172.
const ATANH: [f64; 8] = [2.0, 2.0 / 3.0, 2.0 / 5.0, 2.0 / 7.0, 2.0 / 9.0, 2.0 / 11.0, 2.0 / 13.0, 2.0 / 15.0];

#[inline(always)]
fn polynomial<S: Simd, const TERMS: usize>(simd: S, x: Floats<S>, coefficients: &[f64; TERMS]) -> Floats<S> {
    // The even and the odd powers are summed apart, so that neither sum waits for the other.
    let (square, mut sums) = (x * x, [Floats::splat(simd, 0.0); 2]);
    for power in (0..TERMS).rev() {
        let coefficient = Floats::splat(simd, coefficients[power]);
        sums[power % 2] = if power + 2 < TERMS { sums[power % 2].mul_add(square, coefficient) } else { coefficient };
    }
    sums[1].mul_add(x, sums[0])
}

/// Computes ln x for a normal, positive x, which is split as 2^e · m with m between √½ and √2.
#[inline(always)]
fn logarithm<S: Simd>(simd: S, x: Floats<S>) -> Floats<S> {
    const TWO_TO_52: f64 = (1u64 << 52) as f64;
    let shifted = x.bits() + (1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let exponent = ((shifted >> 52) | TWO_TO_52.to_bits()).floats() - (TWO_TO_52 + 1023.0);
    let mantissa = ((shifted & ((1u64 << 52) - 1)) + FRAC_1_SQRT_2.to_bits()).floats();
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    exponent.scale_add(LN_2, ratio * polynomial(simd, ratio * ratio, &ATANH))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::instructions::{dispatch, levels};
    use rand::Rng;

    #[test]
    fn each_lane_matches_the_scalar_generator_and_the_standard_library() {
        let key = |lane: usize| Key::new(7, Purpose::Load).with(lane as u64);
        for level in levels() {
            let mut streams = Streams::new(key);
            let mut scalars: Vec<_> = (0..PACK).map(|lane| key(lane).generator()).collect();
            for _ in 0..5000 {
                let [first, second] = dispatch!(level, simd => streams.gaussians(simd));
                for (lane, scalar) in scalars.iter_mut().enumerate() {
                    let mut uniform = || (scalar.next_u64() >> 12) as f64 / (1u64 << 52) as f64;
                    let radius = (-2.0 * (1.0 - uniform()).ln()).sqrt();
                    let (sine, cosine) = (2.0 * PI * (uniform() - 0.5)).sin_cos();
                    assert!((first.0[lane] - radius * cosine).abs() < 5e-12);
                    assert!((second.0[lane] - radius * sine).abs() < 5e-12);
                }
            }
        }
    }

    #[test]
    fn a_chance_is_a_uniform_value_below_the_probability_on_each_instruction_set() {
        let key = |lane: usize| Key::new(7, Purpose::Fault).with(lane as u64);
        for level in levels() {
            let (mut streams, mut scalars): (_, [_; PACK]) =
                (Streams::new(key), std::array::from_fn(|lane| key(lane).generator()));
            for probability in (0..=100).map(|percent| f64::from(percent) / 100.0) {
                let hits = dispatch!(level, simd => streams.chance(simd, probability));
                for (lane, scalar) in scalars.iter_mut().enumerate() {
                    let uniform = (scalar.next_u64() >> 12) as f64 / (1u64 << 52) as f64;
                    assert_eq!(hits >> lane & 1 == 1, uniform < probability);
                }
            }
        }
    }
}
