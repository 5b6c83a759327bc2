//! NumPy's file of one array.

use crate::numeric::Matrix;

/// `element` is NumPy's name for the type, and `data` goes row by row.
pub fn npy_file(element: &str, shape: &[usize], data: impl Iterator<Item = u8>) -> Vec<u8> {
    const START: &[u8] = b"\x93NUMPY\x01\x00";
    let shape: String = shape.iter().map(|length| format!("{length}, ")).collect();
    let keys = format!("{{'descr': '{element}', 'fortran_order': False, 'shape': ({shape}), }}");
    let lead = START.len() + size_of::<u16>();
    let length = (lead + keys.len() + 1).next_multiple_of(64) - lead;
    let mut file = [START, &(length as u16).to_le_bytes(), format!("{keys:0$}\n", length - 1).as_bytes()].concat();
    file.extend(data);
    file
}

pub fn npy_matrix(matrix: &Matrix) -> Vec<u8> {
    npy_file("<f8", &[matrix.nrows(), matrix.ncols()], matrix.transpose().iter().flat_map(|value| value.to_le_bytes()))
}
