//! Arithmetic that is written once, and then runs on packs of rollouts or on dual numbers, which differentiate it.

use std::f64::consts::{PI, TAU};
use std::ops::{Add, Div, Mul, Sub};

use num_dual::{Dual64, DualNum};

use super::eigenvalues::Complex;
use super::pack::{PACK, Pack};

pub trait Real:
    Copy
    + From<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn square_root(self) -> Self;

    /// The phasor of length one at this angle.
    fn cis(self) -> Phasor<Self>;
}

#[derive(Clone, Copy)]
pub struct Phasor<T> {
    pub re: T,
    pub im: T,
}

impl Real for Dual64 {
    fn square_root(self) -> Self {
        self.sqrt()
    }

    fn cis(self) -> Phasor<Self> {
        let (im, re) = self.sin_cos();
        Phasor { re, im }
    }
}

/// Adding this number and taking it away again rounds to a whole number, with instructions that every processor has.
const ROUNDING: f64 = 6_755_399_441_055_744.0;

/// The ratios of successive terms in the Taylor series of the cosine and the sine. Ten reach round-off at a right angle.
const TERM_RATIOS: [[f64; 2]; 10] = {
    let (mut ratios, mut term) = ([[0.0; 2]; 10], 0);
    while term < 10 {
        let power = (20 - 2 * term) as f64;
        ratios[term] = [-1.0 / (power * (power - 1.0)), -1.0 / (power * (power + 1.0))];
        term += 1;
    }
    ratios
};

impl Real for Pack {
    #[inline(always)]
    fn square_root(mut self) -> Self {
        for lane in 0..PACK {
            self.0[lane] = self.0[lane].sqrt();
        }
        self
    }

    /// The library's sine takes one lane at a time. This one finds the phasor at half the angle, and squares it.
    #[inline(always)]
    fn cis(self) -> Phasor<Self> {
        let turns = self * TAU.recip();
        let half = (turns - (turns + ROUNDING + -ROUNDING)) * PI;
        let (square, mut cosine, mut sine) = (half * half, Self::from(1.0), Self::from(1.0));
        for [of_cosine, of_sine] in TERM_RATIOS {
            (cosine, sine) = (square * of_cosine * cosine + 1.0, square * of_sine * sine + 1.0);
        }
        let root = Phasor { re: cosine, im: sine * half };
        root * root
    }
}

impl From<f64> for Pack {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; PACK])
    }
}

/// The compiler turns these loops into vector instructions, within a `dispatch!`.
macro_rules! lane_by_lane {
    ($($trait:ident $method:ident),*) => {$(
        impl<Other: Into<Pack>> $trait<Other> for Pack {
            type Output = Self;
            #[inline(always)]
            fn $method(mut self, other: Other) -> Self {
                let other = other.into();
                for lane in 0..PACK {
                    self.0[lane] = self.0[lane].$method(other.0[lane]);
                }
                self
            }
        }
    )*};
}

lane_by_lane!(Add add, Sub sub, Mul mul, Div div);

impl<T: Real> Phasor<T> {
    #[inline(always)]
    pub fn constant(value: Complex) -> Self {
        Self { re: value.re.into(), im: value.im.into() }
    }

    #[inline(always)]
    pub fn real(re: T) -> Self {
        Self { re, im: 0.0.into() }
    }

    #[inline(always)]
    pub fn zero() -> Self {
        Self::real(0.0.into())
    }

    #[inline(always)]
    pub fn scaled(self, factor: T) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn conjugate(self) -> Self {
        Self { re: self.re, im: self.im * -1.0 }
    }

    /// This phasor times j `factor`.
    #[inline(always)]
    pub fn times_j(self, factor: T) -> Self {
        Self { re: self.im * factor * -1.0, im: self.re * factor }
    }

    #[inline(always)]
    pub fn inverse(self) -> Self {
        self.conjugate().scaled(T::from(1.0) / (self.re * self.re + self.im * self.im))
    }

    /// A vanishing term keeps the derivative finite at zero.
    #[inline(always)]
    pub fn magnitude(self) -> T {
        (self.re * self.re + self.im * self.im + 1e-200).square_root()
    }
}

impl<T: Real> Add for Phasor<T> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<T: Real> Sub for Phasor<T> {
    type Output = Self;
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<T: Real> Mul for Phasor<T> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }
}

impl<T: Real> Mul<f64> for Phasor<T> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        Self { re: self.re * factor, im: self.im * factor }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pack_has_the_sine_and_the_cosine_of_the_library() {
        for angle in (-4000..4000).map(|step| f64::from(step) * 0.0123) {
            let Phasor { re, im } = Pack::from(angle).cis();
            assert!((re.0[3] - angle.cos()).abs() < 2e-14 && (im.0[3] - angle.sin()).abs() < 2e-14, "{angle}");
        }
    }
}
