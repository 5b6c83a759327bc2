//! What the binary formats of matrices share.

use crate::numeric::Matrix;

/// The limit on a matrix's entries. A dense matrix of 2,000 states has a quarter as many.
pub const MOST_ENTRIES: usize = 16_000_000;

/// A matrix, or the reason why it cannot be used. The reason is worded to follow the matrix's name in a message.
pub type StoredMatrix = Result<Matrix, &'static str>;

/// Picks one of a file's matrices by their names.
pub type ChooseMatrix<'a> = &'a dyn Fn(&[String]) -> crate::error::Result<usize>;

pub const NOT_REAL: &str = "holds other things than finite real numbers";

#[derive(Clone, Copy)]
pub struct NumberType {
    /// NumPy's letter for the type, such as `f` for a float.
    pub kind: char,
    /// The size of one number, in bytes.
    pub size: usize,
    pub is_big_endian: bool,
}

impl NumberType {
    /// Reads the first `count` numbers in `data`, and refuses any that is not finite.
    pub fn numbers(self, data: &[u8], count: usize) -> Result<Vec<f64>, &'static str> {
        Some(self.any_numbers(data, count)?)
            .filter(|numbers| numbers.iter().all(|number| number.is_finite()))
            .ok_or(NOT_REAL)
    }

    pub fn any_numbers(self, data: &[u8], count: usize) -> Result<Vec<f64>, &'static str> {
        if count > MOST_ENTRIES {
            return Err("has more than 16 million entries");
        }
        if count > data.len() / self.size {
            return Err("is shorter than its header says");
        }
        data.chunks_exact(self.size).take(count).map(|bytes| self.number(bytes)).collect::<Option<_>>().ok_or(NOT_REAL)
    }

    fn number(self, bytes: &[u8]) -> Option<f64> {
        let append = |bits: u128, &byte: &u8| bits << 8 | u128::from(byte);
        let wide = if self.is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) };
        let bits = wide as u64;
        Some(match (self.kind, self.size) {
            ('f', 12 | 16) => extended(wide)?,
            ('f', 8) => f64::from_bits(bits),
            ('f', 4) => f32::from_bits(bits as u32).into(),
            ('f', 2) => half::f16::from_bits(bits as u16).into(),
            ('u' | 'b', ..=8) => bits as f64,
            // Shifting the sign to the top bit and back down extends it.
            ('i', size @ ..=8) => ((bits << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64,
            _ => return None,
        })
    }
}

/// Decodes NumPy's `longdouble` on x86: 64 bits of mantissa with the leading one, 15 of exponent, the sign, and padding.
fn extended(bits: u128) -> Option<f64> {
    let (digits, exponent) = (bits as u64, (bits >> 64) as i32 & 0x7fff);
    // A file gives other processors' 128-bit floats the same type name, though their layout differs.
    let is_valid = cfg!(target_arch = "x86_64") && (digits >> 63 == 1) == (exponent != 0);
    let size = digits as f64 / 2f64.powi(63) * 2f64.powi(exponent - 16_383);
    is_valid.then_some(if bits >> 79 & 1 == 1 { -size } else { size })
}
