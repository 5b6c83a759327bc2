//! Reads a matrix that NumPy saved.
//!
//! The crates for this format bring a parser of Python, which takes far longer to build than the three keys of a
//! plain array's header are worth.

use std::path::Path;

use crate::error::{Error, Result};
use crate::input::source;
use crate::numeric::Matrix;

const MAGIC: &[u8] = b"\x93NUMPY";

/// `None` if the file is not in NumPy's format.
pub fn read(path: &Path) -> Result<Option<Matrix>> {
    let bytes = source::read_bytes(path)?;
    let unusable = |why| Error::input(format!("{} {why}", path.display())).help("save a real matrix with numpy.save");
    bytes.strip_prefix(MAGIC).map(|rest| matrix_in(rest).map_err(unusable)).transpose()
}

fn matrix_in(bytes: &[u8]) -> std::result::Result<Matrix, &'static str> {
    let (header, data) =
        Header::split_off(bytes).ok_or("has a header that is damaged, or not that of a plain array")?;
    let (rows, columns) = match header.shape[..] {
        [] => (1, 1),
        [length] => (1, length),
        [rows, columns] => (rows, columns),
        _ => return Err("has more than two dimensions"),
    };
    let count = rows.saturating_mul(columns);
    if !(1..=data.len() / header.size).contains(&count) {
        return Err("is empty, or shorter than its header says");
    }
    let values = data.chunks_exact(header.size).take(count).map(|bytes| header.number(bytes));
    let values: Vec<f64> = values.collect::<Option<_>>().ok_or("holds other things than finite real numbers")?;
    Ok(if header.is_by_columns {
        Matrix::from_vec(rows, columns, values)
    } else {
        Matrix::from_row_slice(rows, columns, &values)
    })
}

struct Header {
    is_big_endian: bool,
    /// NumPy's letter for the type of an element, and its bytes.
    kind: char,
    size: usize,
    is_by_columns: bool,
    shape: Vec<usize>,
}

impl Header {
    /// Reads the version and a text such as `{'descr': '<f8', 'fortran_order': False, 'shape': (2, 3), }`.
    fn split_off(mut bytes: &[u8]) -> Option<(Self, &[u8])> {
        let version = bytes.split_off(..2)?[0];
        let digits = bytes.split_off(..if version == 1 { 2 } else { 4 })?;
        let length = digits.iter().rev().fold(0, |length, &digit| length * 256 + usize::from(digit));
        let text = std::str::from_utf8(bytes.split_off(..length)?).ok()?.replace(' ', "").replace('"', "'");
        let after = |key: &str| Some(text.split_once(&format!("'{key}':"))?.1);

        let mut element = after("descr")?.strip_prefix('\'')?.split_once('\'')?.0.chars();
        let sizes = after("shape")?.strip_prefix('(')?.split_once(')')?.0.split_terminator(',');
        let header = Self {
            is_big_endian: element.next()? == '>',
            kind: element.next()?,
            size: element.as_str().parse().ok().filter(|&size| size > 0)?,
            is_by_columns: match after("fortran_order")?.split([',', '}']).next()? {
                "True" => true,
                "False" => false,
                _ => return None,
            },
            // Python 2 wrote an `L` after each.
            shape: sizes.map(|size| size.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?,
        };
        Some((header, bytes))
    }

    fn number(&self, bytes: &[u8]) -> Option<f64> {
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = if self.is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) };
        let value = match (self.kind, self.size) {
            ('f', 8) => f64::from_bits(bits),
            ('f', 4) => f32::from_bits(bits as u32).into(),
            ('f', 2) => half::f16::from_bits(bits as u16).into(),
            ('u' | 'b', ..=8) => bits as f64,
            // The sign is moved to the top, and carried back down.
            ('i', size @ ..=8) => ((bits << (64 - 8 * size)) as i64 >> (64 - 8 * size)) as f64,
            _ => return None,
        };
        value.is_finite().then_some(value)
    }
}
