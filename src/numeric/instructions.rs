//! The instruction sets, of which the widest is chosen at run time.

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use pulp::cast;

pub type InstructionSet = pulp::Arch;

/// The name of the instruction set that this processor uses.
#[cfg(feature = "nats")]
pub fn instruction_set() -> &'static str {
    match InstructionSet::new() {
        #[cfg(target_arch = "x86_64")]
        InstructionSet::V4(_) => "AVX-512",
        #[cfg(target_arch = "x86_64")]
        InstructionSet::V3(_) => "AVX2",
        #[cfg(target_arch = "aarch64")]
        InstructionSet::Neon(_) => "NEON",
        _ => "no vector instructions",
    }
}

/// The operations that the kernels need beyond those of pulp.
pub trait Simd: pulp::Simd {
    fn shift_left(self, words: Self::u64s, bits: u32) -> Self::u64s;

    fn shift_right(self, words: Self::u64s, bits: u32) -> Self::u64s;

    /// One bit for each number in the register, set where the sign bit is set.
    fn signs(self, values: Self::f64s) -> u8;

    #[inline(always)]
    fn select_at_most(
        self,
        value: Self::f64s,
        bound: Self::f64s,
        then: Self::f64s,
        otherwise: Self::f64s,
    ) -> Self::f64s {
        self.choose(self.less_than_or_equal_f64s(value, bound), then, otherwise)
    }

    /// This is pulp's `select_f64s`, which an incremental build does not inline, and which then loses the instruction set.
    #[inline(always)]
    fn choose(self, mask: Self::m64s, then: Self::f64s, otherwise: Self::f64s) -> Self::f64s {
        self.transmute_f64s_u64s(self.select_u64s(
            mask,
            self.transmute_u64s_f64s(then),
            self.transmute_u64s_f64s(otherwise),
        ))
    }
}

/// Evaluates the body with the token of an instruction set, and compiles the body for that set. Functions that the body
/// calls use the set only if they are inlined.
macro_rules! dispatch {
    ($level:expr, $simd:ident => $body:expr) => {
        match $level {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(set) => $crate::numeric::compiled_for(
                set,
                #[inline(always)]
                |$simd| $body,
            ),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(set) => $crate::numeric::compiled_for(
                set,
                #[inline(always)]
                |$simd| $body,
            ),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(set) => $crate::numeric::compiled_for(
                set,
                #[inline(always)]
                |$simd| $body,
            ),
            _ => $crate::numeric::compiled_for_scalar(
                #[inline(always)]
                |$simd| $body,
            ),
        }
    };
}
pub(crate) use dispatch;

/// The bound `FnOnce` matters: any other closure is called through a shim that may not be inlined.
#[inline(always)]
pub fn compiled_for<S: Simd, T>(simd: S, body: impl FnOnce(S) -> T) -> T {
    simd.vectorize(
        #[inline(always)]
        move || body(simd),
    )
}

/// Runs the scalar version. Like the other versions it stays out of line, so that it does not swell its caller.
#[inline(never)]
pub fn compiled_for_scalar<T>(body: impl FnOnce(pulp::Scalar) -> T) -> T {
    body(pulp::Scalar::new())
}

impl Simd for pulp::Scalar {
    #[inline(always)]
    fn shift_left(self, word: u64, bits: u32) -> u64 {
        word << bits
    }

    #[inline(always)]
    fn shift_right(self, word: u64, bits: u32) -> u64 {
        word >> bits
    }

    #[inline(always)]
    fn signs(self, value: f64) -> u8 {
        value.is_sign_negative().into()
    }
}

/// pulp's `V4` is AVX-512.
#[cfg(target_arch = "x86_64")]
impl Simd for pulp::x86::V4 {
    #[inline(always)]
    fn shift_left(self, words: Self::u64s, bits: u32) -> Self::u64s {
        self.shl_dyn_u64x8(words, self.splat_u64x8(bits.into()))
    }

    #[inline(always)]
    fn shift_right(self, words: Self::u64s, bits: u32) -> Self::u64s {
        self.shr_dyn_u64x8(words, self.splat_u64x8(bits.into()))
    }

    #[inline(always)]
    fn signs(self, values: Self::f64s) -> u8 {
        self.avx512dq._mm512_movepi64_mask(cast(values))
    }
}

/// pulp's `V3` is AVX2.
#[cfg(target_arch = "x86_64")]
impl Simd for pulp::x86::V3 {
    #[inline(always)]
    fn shift_left(self, words: Self::u64s, bits: u32) -> Self::u64s {
        self.shl_dyn_u64x4(words, self.splat_u64x4(bits.into()))
    }

    #[inline(always)]
    fn shift_right(self, words: Self::u64s, bits: u32) -> Self::u64s {
        self.shr_dyn_u64x4(words, self.splat_u64x4(bits.into()))
    }

    #[inline(always)]
    fn signs(self, values: Self::f64s) -> u8 {
        self.avx._mm256_movemask_pd(cast(values)) as u8
    }
}

#[cfg(target_arch = "aarch64")]
impl Simd for pulp::aarch64::Neon {
    #[inline(always)]
    fn shift_left(self, words: Self::u64s, bits: u32) -> Self::u64s {
        self.shl_dyn_u64x2(words, cast([i64::from(bits); 2]))
    }

    #[inline(always)]
    fn shift_right(self, words: Self::u64s, bits: u32) -> Self::u64s {
        self.shl_dyn_u64x2(words, cast([-i64::from(bits); 2]))
    }

    #[inline(always)]
    fn signs(self, values: Self::f64s) -> u8 {
        u8::from(values.0.is_sign_negative()) | u8::from(values.1.is_sign_negative()) << 1
    }
}

/// Each instruction set that this processor has, the widest first.
#[cfg(test)]
pub fn levels() -> Vec<InstructionSet> {
    let mut levels = vec![InstructionSet::new()];
    #[cfg(target_arch = "x86_64")]
    levels.extend(pulp::x86::V3::try_new().map(InstructionSet::V3));
    levels.push(InstructionSet::Scalar);
    levels.dedup_by_key(|level| std::mem::discriminant(level));
    levels
}
