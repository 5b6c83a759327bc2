//! Reads the matrices that NumPy saved, alone or in an archive.
//!
//! The crates for this format bring a parser of Python. That takes long to build, and a plain array's header has only
//! three keys.

use std::io::Cursor;

use super::arrays::{ChooseMatrix, NumberType, StoredMatrix};
use crate::error::{Error, Result};
use crate::input::source::read_within_limit;
use crate::numeric::Matrix;

pub const MAGIC: &[u8] = b"\x93NUMPY";

pub fn matrix_in(bytes: &[u8]) -> StoredMatrix {
    let (header, data) = (bytes.strip_prefix(MAGIC).and_then(Header::split_off))
        .ok_or("has a header that is damaged, or not that of a plain array")?;
    let (rows, columns) = match header.shape[..] {
        [] => (1, 1),
        [length] => (1, length),
        [rows, columns] => (rows, columns),
        _ => return Err("has more than two dimensions"),
    };
    if rows == 0 || columns == 0 {
        return Err("is empty");
    }
    let values = header.element.numbers(data, rows.saturating_mul(columns))?;
    Ok(if header.is_by_columns {
        Matrix::from_vec(rows, columns, values)
    } else {
        Matrix::from_row_slice(rows, columns, &values)
    })
}

/// Reads the array of an `.npz` file that `choose` picks among the file's names.
pub fn matrix_in_archive(bytes: &[u8], name: &str, choose: ChooseMatrix) -> Result<StoredMatrix> {
    let damaged = |cause| Error::input(format!("{name} is damaged: {cause}")).help("save it again");
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let members = archive.file_names().filter_map(|member| Some(member.ok()?.strip_suffix(".npy")?.to_string()));
    let names: Vec<String> = members.collect();
    let mut member = archive.by_name(&format!("{}.npy", names[choose(&names)?])).map_err(damaged)?;
    let length = member.size();
    Ok(matrix_in(&read_within_limit(&mut member, length, name)?))
}

struct Header {
    element: NumberType,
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
            element: NumberType {
                is_big_endian: element.next()? == '>',
                kind: element.next()?,
                size: element.as_str().parse().ok().filter(|&size| size > 0)?,
            },
            is_by_columns: match after("fortran_order")?.split([',', '}']).next()? {
                "True" => true,
                "False" => false,
                _ => return None,
            },
            // Python 2 wrote an `L` after each size.
            shape: sizes.map(|size| size.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?,
        };
        Some((header, bytes))
    }
}
