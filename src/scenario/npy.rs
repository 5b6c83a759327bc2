//! Reads a matrix that NumPy saved.

use std::path::Path;

use npyz::{NpyFile, Order};

use super::matrix::Matrix;
use super::source;
use crate::error::{Error, Result};

/// `None` if the file is not in NumPy's format.
pub fn read(path: &Path) -> Result<Option<Matrix>> {
    let bytes = source::read_bytes(path)?;
    if !bytes.starts_with(b"\x93NUMPY") {
        return Ok(None);
    }
    let unusable =
        |why: String| Error::input(format!("{} {why}", path.display())).help("save a real matrix with numpy.save");
    // The header is a Python literal, whose parser recurses, and whose length is taken on trust.
    let length = bytes
        .get(8..if bytes.get(6) == Some(&1) { 10 } else { 12 })
        .map(|digits| digits.iter().rev().fold(0, |length, &digit| length * 256 + usize::from(digit)));
    let header = length.filter(|&length| length < 4096).and_then(|length| bytes.get(8..10 + length));
    if header.is_none_or(|header| {
        header.iter().filter(|byte| b"([{".contains(byte)).count() > 4
            || header.split(|byte| !byte.is_ascii_digit()).any(|digits| digits.len() > 8)
    }) {
        return Err(unusable("has a header that is damaged, or not that of a plain array".into()));
    }
    let open = || NpyFile::new(&bytes[..]).map_err(|cause| unusable(format!("is damaged: {cause}")));
    let (rows, columns) = match *open()?.shape() {
        [] => (1, 1),
        [length] => (1, length as usize),
        [rows, columns] => (rows as usize, columns as usize),
        _ => return Err(unusable("has more than two dimensions".into())),
    };
    if !(1..=bytes.len()).contains(&rows.saturating_mul(columns)) {
        return Err(unusable("is empty, or shorter than its header says".into()));
    }
    let values = (open()?.into_vec::<f64>().ok())
        .or(open()?.into_vec::<f32>().ok().map(|values| values.into_iter().map(f64::from).collect()))
        .or(open()?.into_vec::<i64>().ok().map(|values| values.into_iter().map(|value| value as f64).collect()))
        .or(open()?.into_vec::<i32>().ok().map(|values| values.into_iter().map(f64::from).collect()))
        .or(open()?.into_vec::<bool>().ok().map(|values| values.into_iter().map(f64::from).collect()));
    let values = values
        .filter(|values| values.iter().all(|value| value.is_finite()))
        .ok_or_else(|| unusable("is cut short, or holds other things than finite real numbers".into()))?;
    Ok(Some(match open()?.order() {
        Order::C => Matrix::from_row_slice(rows, columns, &values),
        Order::Fortran => Matrix::from_vec(rows, columns, values),
    }))
}
