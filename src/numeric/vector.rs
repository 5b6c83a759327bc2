//! Packs in registers. One takes a register of AVX-512, two of AVX2 or four of NEON.

use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Shl, Shr, Sub};

// Unlike `as_flattened`, these casts are inlined without link-time optimisation.
use pulp::bytemuck::{cast_slice, cast_slice_mut};

use super::instructions::Simd;
use super::iteration::Beside;
use super::pack::{PACK, Pack};

/// `N` packs of doubles. Their operations do not wait for each other, which keeps the processor busy.
#[derive(Clone, Copy)]
pub struct Floats<S, const N: usize = 1>(S, [[f64; PACK]; N]);

/// `N` packs of 64-bit words.
#[derive(Clone, Copy)]
pub struct Words<S, const N: usize = 1>(S, [[u64; PACK]; N]);

/// Applies an operation of [`Simd`] to each register of its operands.
macro_rules! each_register {
    ($read:ident, $write:ident, $operation:ident($first:ident $(, $other:ident)* $(; $plain:ident)?)) => {{
        let mut result = $first;
        let registers = S::$write(cast_slice_mut(&mut result.1)).0;
        for index in 0..registers.len() {
            registers[index] = $first.0.$operation(
                registers[index] $(, S::$read(cast_slice(&$other.1)).0[index])* $(, $plain)?
            );
        }
        result
    }};
}

/// Implements operators between two vectors of one type, and between a vector and a plain number.
macro_rules! operators {
    ($kind:ident, $number:ty, $read:ident, $write:ident; $($trait:ident $method:ident $operation:ident),*) => {$(
        impl<S: Simd, const N: usize> $trait for $kind<S, N> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each_register!($read, $write, $operation(self, other))
            }
        }

        impl<S: Simd, const N: usize> $trait<$number> for $kind<S, N> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: $number) -> Self {
                self.$method(Self::splat(self.0, other))
            }
        }
    )*};
}

operators! {
    Floats, f64, as_simd_f64s, as_mut_simd_f64s;
    Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s
}
operators! {
    Words, u64, as_simd_u64s, as_mut_simd_u64s;
    Add add add_u64s, BitAnd bitand and_u64s, BitOr bitor or_u64s, BitXor bitxor xor_u64s
}

impl<S: Simd, const N: usize> Floats<S, N> {
    #[inline(always)]
    pub fn load(simd: S, packs: &[Pack; N]) -> Self {
        let mut values = [[0.0; PACK]; N];
        for index in 0..N {
            values[index] = packs[index].0;
        }
        Self(simd, values)
    }

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        let mut values = [[0.0; PACK]; N];
        for register in S::as_mut_simd_f64s(cast_slice_mut(&mut values)).0 {
            *register = simd.splat_f64s(value);
        }
        Self(simd, values)
    }

    #[inline(always)]
    pub fn store(self, packs: &mut [Pack; N]) {
        for (pack, values) in packs.iter_mut().beside(&self.1) {
            pack.0 = *values;
        }
    }

    /// Computes `self` × `factor` + `addend`, rounded once where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, addend: Self) -> Self {
        each_register!(as_simd_f64s, as_mut_simd_f64s, mul_add_e_f64s(self, factor, addend))
    }

    /// Does [`Self::mul_add`] with one factor for all lanes.
    #[inline(always)]
    pub fn scale_add(self, factor: f64, addend: Self) -> Self {
        self.mul_add(Self::splat(self.0, factor), addend)
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        each_register!(as_simd_f64s, as_mut_simd_f64s, sqrt_f64s(self))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        // pulp's own `abs` is not inlined without link-time optimisation.
        let magnitude = Self::splat(self.0, f64::from_bits(u64::MAX >> 1));
        each_register!(as_simd_f64s, as_mut_simd_f64s, and_f64s(self, magnitude))
    }

    /// Here and in [`Self::max`], the result for a NaN depends on the processor.
    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        each_register!(as_simd_f64s, as_mut_simd_f64s, min_f64s(self, other))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        each_register!(as_simd_f64s, as_mut_simd_f64s, max_f64s(self, other))
    }

    /// Selects `then` where `self` ≤ `bound`, and `otherwise` elsewhere. A NaN on either side selects `otherwise`.
    #[inline(always)]
    pub fn if_at_most(self, bound: Self, then: Self, otherwise: Self) -> Self {
        each_register!(as_simd_f64s, as_mut_simd_f64s, select_at_most(self, bound, then, otherwise))
    }

    /// Selects `value` where `self` is above `bound` or is NaN, and zero elsewhere.
    #[inline(always)]
    pub fn if_beyond(self, bound: f64, value: f64) -> Self {
        self.if_at_most(Self::splat(self.0, bound), Self::splat(self.0, 0.0), Self::splat(self.0, value))
    }
}

impl<S: Simd> Floats<S> {
    #[inline(always)]
    pub fn of(simd: S, pack: &Pack) -> Self {
        Self(simd, [pack.0])
    }

    #[inline(always)]
    pub fn pack(self) -> Pack {
        Pack(self.1[0])
    }

    #[inline(always)]
    pub fn bits(self) -> Words<S> {
        Words(self.0, pulp::cast(self.1))
    }

    /// Zeroes each lane whose bit is not set, even if the lane holds NaN.
    #[inline(always)]
    pub fn masked(mut self, lanes: u8) -> Self {
        let simd = self.0;
        let own_bits = Words(simd, [[1, 2, 4, 8, 16, 32, 64, 128]]) & u64::from(lanes);
        for (register, &bits) in
            S::as_mut_simd_f64s(&mut self.1[0]).0.iter_mut().beside(S::as_simd_u64s(&own_bits.1[0]).0)
        {
            *register = simd.choose(simd.equal_u64s(bits, simd.splat_u64s(0)), simd.splat_f64s(0.0), *register);
        }
        self
    }

    /// One bit for each lane, set where the sign bit is set.
    #[inline(always)]
    pub fn signs(self) -> u8 {
        let mut signs = 0;
        for (index, &register) in S::as_simd_f64s(&self.1[0]).0.iter().enumerate() {
            signs |= self.0.signs(register) << (index * S::F64_LANES);
        }
        signs
    }
}

impl<S: Simd, const N: usize> Words<S, N> {
    #[inline(always)]
    fn splat(simd: S, value: u64) -> Self {
        let mut words = [[0; PACK]; N];
        for register in S::as_mut_simd_u64s(cast_slice_mut(&mut words)).0 {
            *register = simd.splat_u64s(value);
        }
        Self(simd, words)
    }
}

impl<S: Simd> Words<S> {
    #[inline(always)]
    pub fn load(simd: S, words: &[u64; PACK]) -> Self {
        Self(simd, [*words])
    }

    #[inline(always)]
    pub fn words(self) -> [u64; PACK] {
        self.1[0]
    }

    #[inline(always)]
    pub fn floats(self) -> Floats<S> {
        Floats(self.0, pulp::cast(self.1))
    }

    #[inline(always)]
    pub fn rotate_left(self, bits: u32) -> Self {
        (self << bits) | (self >> (u64::BITS - bits))
    }
}

impl<S: Simd> Shl<u32> for Words<S> {
    type Output = Self;
    #[inline(always)]
    fn shl(self, bits: u32) -> Self {
        each_register!(as_simd_u64s, as_mut_simd_u64s, shift_left(self; bits))
    }
}

impl<S: Simd> Shr<u32> for Words<S> {
    type Output = Self;
    #[inline(always)]
    fn shr(self, bits: u32) -> Self {
        each_register!(as_simd_u64s, as_mut_simd_u64s, shift_right(self; bits))
    }
}
