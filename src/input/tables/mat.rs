//! Reads matrices, dense or sparse, from MATLAB's level 5 files, which `save` writes unless told `-v7.3`.
//!
//! No maintained crate reads the sparse ones. The layout is that of MathWorks' "MAT-File Format".

use std::io::Read;

use super::arrays::{MOST_ENTRIES, NOT_REAL, NumberType, StoredMatrix};
use crate::error::{Error, Result};
use crate::input::source::read_within_limit;
use crate::numeric::Matrix;

pub const MAGIC: &[u8] = b"MATLAB ";
const HEADER_BYTES: usize = 128;
/// Types of a data element.
const MATRIX: usize = 14;
const COMPRESSED: usize = 15;
/// Classes of an array, and the flag of a complex one.
const SPARSE: usize = 5;
const NUMERIC: std::ops::RangeInclusive<usize> = 6..=15;
const COMPLEX: usize = 0x800;
/// A variable's name lies within its first so many bytes.
const NAME_WITHIN: u64 = 1024;
const DAMAGED: &str = "is damaged";

/// A run of data elements.
#[derive(Clone, Copy)]
struct Elements<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

/// The variable that `choose` picks among their names.
pub fn matrix_in(bytes: &[u8], name: &str, choose: &dyn Fn(&[String]) -> Result<usize>) -> Result<StoredMatrix> {
    let refusal = |why| Error::input(format!("{name} {why}")).help("save it in MATLAB with the option '-v7'");
    let is_big_endian = match bytes.get(HEADER_BYTES - 4..HEADER_BYTES) {
        Some(b"\0\x01IM") => false,
        Some(b"\x01\0MI") => true,
        _ if bytes.starts_with(b"MATLAB 7.3") => return Err(refusal("is of version 7.3, which is HDF5")),
        _ => return Err(refusal(DAMAGED)),
    };
    let within = |bytes| Elements { bytes, is_big_endian };
    let (mut file, mut names, mut variables) = (within(&bytes[HEADER_BYTES..]), Vec::new(), Vec::new());
    while !file.bytes.is_empty() {
        let (kind, data) = file.next().ok_or_else(|| refusal(DAMAGED))?;
        let mut start = Vec::new();
        let content = match kind {
            MATRIX => data,
            COMPRESSED => {
                let read = flate2::read::ZlibDecoder::new(data).take(NAME_WITHIN).read_to_end(&mut start);
                read.ok().and_then(|_| start.get(8..)).ok_or_else(|| refusal(DAMAGED))?
            }
            _ => continue,
        };
        // An object, such as a state-space model, has its name in place of its dimensions.
        let mut content = Elements { bytes: content, is_big_endian };
        let own = std::iter::from_fn(|| content.next()).take(3).find(|&(kind, _)| kind == 1);
        if let Some((_, own)) = own.filter(|(_, own)| !own.is_empty()) {
            names.push(String::from_utf8_lossy(own).into_owned());
            variables.push((kind, data));
        }
    }
    Ok(match variables[choose(&names)?] {
        (MATRIX, data) => within(data).matrix(),
        (_, data) => {
            let unpacked = read_within_limit(&mut flate2::read::ZlibDecoder::new(data), 0, name)?;
            Elements { bytes: unpacked.get(8..).unwrap_or_default(), is_big_endian }.matrix()
        }
    })
}

impl<'a> Elements<'a> {
    /// The next element's type and its data.
    fn next(&mut self) -> Option<(usize, &'a [u8])> {
        let (is_big_endian, bytes) = (self.is_big_endian, &mut self.bytes);
        let word = |bytes: &mut &[u8]| {
            let word = bytes.split_off(..4)?.try_into().ok()?;
            Some(if is_big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) } as usize)
        };
        let tag = word(bytes)?;
        // Up to four bytes share their eight with a short tag.
        if tag >> 16 != 0 {
            return Some((tag & 0xffff, bytes.split_off(..4)?.get(..tag >> 16)?));
        }
        let length = word(bytes)?;
        let data = bytes.split_off(..length)?;
        let padding = if tag == COMPRESSED { 0 } else { length.next_multiple_of(8) - length };
        *bytes = bytes.get(padding..).unwrap_or_default();
        Some((tag, data))
    }

    /// The next element's. MATLAB stores them in the smallest type that holds them.
    fn numbers(&mut self) -> std::result::Result<Vec<f64>, &'static str> {
        let (code, data) = self.next().ok_or(DAMAGED)?;
        let (kind, size) = match code {
            1..=6 => (['u', 'i'][code % 2], 1 << ((code - 1) / 2)),
            7 => ('f', 4),
            9 => ('f', 8),
            12 => ('i', 8),
            13 => ('u', 8),
            _ => return Err(DAMAGED),
        };
        NumberType { kind, size, is_big_endian: self.is_big_endian }.numbers(data, data.len() / size)
    }

    fn indices(&mut self) -> std::result::Result<Vec<usize>, &'static str> {
        Ok(self.numbers()?.into_iter().map(|number| number as usize).collect())
    }

    fn matrix(mut self) -> StoredMatrix {
        let flags = *self.indices()?.first().ok_or(DAMAGED)?;
        let class = flags & 0xff;
        if class != SPARSE && !NUMERIC.contains(&class) {
            return Err("is a structure, an object or text; save each matrix as a variable of its own");
        }
        if flags & COMPLEX != 0 {
            return Err(NOT_REAL);
        }
        let [rows, columns] = self.indices()?[..] else { return Err("has more than two dimensions") };
        if !(1..=MOST_ENTRIES).contains(&rows.saturating_mul(columns)) {
            return Err("is empty, or has more than 16 million entries");
        }
        let _name = self.next();
        if class != SPARSE {
            let values = Some(self.numbers()?).filter(|values| values.len() == rows * columns);
            return Ok(Matrix::from_vec(rows, columns, values.ok_or(DAMAGED)?));
        }
        let (row_of, starts, values) = (self.indices()?, self.indices()?, self.numbers()?);
        if starts.len() != columns + 1 || !starts.is_sorted() {
            return Err(DAMAGED);
        }
        let mut matrix = Matrix::zeros(rows, columns);
        for (column, entries) in starts.windows(2).enumerate() {
            for entry in entries[0]..entries[1] {
                let (&row, &value) = row_of.get(entry).zip(values.get(entry)).ok_or(DAMAGED)?;
                *matrix.get_mut((row, column)).ok_or(DAMAGED)? = value;
            }
        }
        Ok(matrix)
    }
}
