//! Matrices, written in the network file or in a file beside it.

use std::path::Path;

use super::npy;
use super::sheet::{Row, Sheet};
use crate::error::{Place, Result};
use crate::input::node::{Allowed, Node, Value};
use crate::numeric::Matrix;

const WANTED: &str = "a list of rows, as in [[1, 0], [0, 1]], or the path of a file";
/// Q may miss symmetry and semidefiniteness by this share of its entries.
const ROUND_OFF: f64 = 1e-9;

pub fn read(node: &Node, folder: &Path) -> Result<Matrix> {
    let entry = |node: &Node| match node.value {
        Value::Flag(flag) => Ok(f64::from(flag)),
        _ => node.number(Allowed::Any),
    };
    let rows: Vec<(Place, Vec<f64>)> = match &node.value {
        Value::List(rows) => {
            let row = |row: &Node| Ok((row.place.clone(), row.list(WANTED)?.iter().map(entry).collect::<Result<_>>()?));
            rows.iter().map(row).collect::<Result<_>>()?
        }
        Value::Text(_) | Value::Word(_) if entry(node).is_err() => return read_matrix(&node.path(folder)?),
        _ => vec![(node.place.clone(), vec![entry(node).map_err(|_| node.expected(WANTED))?])],
    };
    if rows.first().is_none_or(|(_, row)| row.is_empty()) {
        return Err(node.error(format!("`{}` has no numbers", node.key)).help(format!("give {WANTED}")));
    }
    rectangle(&rows)
}

fn rectangle(rows: &[(Place, Vec<f64>)]) -> Result<Matrix> {
    let width = rows[0].1.len();
    if let Some((place, row)) = rows.iter().find(|(_, row)| row.len() != width) {
        let message = format!("this row has {} numbers, and the first has {width}", row.len());
        return Err(place.error(message).help("make the rows equally long"));
    }
    Ok(Matrix::from_fn(rows.len(), width, |i, j| rows[i].1[j]))
}

/// From NumPy's format or from text, in which rows of words above the numbers are a title and headings.
pub fn read_matrix(path: &Path) -> Result<Matrix> {
    if let Some(matrix) = npy::read(path)? {
        return Ok(matrix);
    }
    let sheet = Sheet::read(path)?;
    let cells = |row: &Row| -> Vec<String> {
        // As NumPy's `savetxt` and MATLAB's `save -ascii` write them.
        let spaced = |cell: &str| cell.split_whitespace().all(|word| word.parse::<f64>().is_ok());
        match &row.cells[..] {
            [only] if spaced(only) => only.split_whitespace().map(String::from).collect(),
            cells => cells.to_vec(),
        }
    };
    let is_heading = |row: &&Row| cells(row).iter().all(|cell| sheet.number(cell, &row.place).is_none());
    let numbers = |row: &Row| {
        let values = cells(row).iter().map(|cell| sheet.required_number(cell, &row.place)).collect::<Result<_>>()?;
        Ok((row.place.clone(), values))
    };
    let headings: Vec<_> = sheet.rows.iter().take_while(is_heading).collect();
    let rows: Vec<(Place, Vec<f64>)> = sheet.rows[headings.len()..].iter().map(numbers).collect::<Result<_>>()?;
    match rows.first() {
        Some(_) => rectangle(&rows),
        None => Err(sheet.start().error("this file has no numbers").help("give a row of numbers on each line")),
    }
}

/// A plain list of numbers, or a file with one column or row of them.
pub fn read_list(node: &Node, folder: &Path) -> Result<Vec<f64>> {
    if let Value::List(items) = &node.value
        && !items.is_empty()
    {
        return node.numbers(items.len(), Allowed::Any);
    }
    match read(node, folder)? {
        matrix if matrix.nrows() == 1 || matrix.ncols() == 1 => Ok(matrix.as_slice().to_vec()),
        matrix => Err(node
            .error(format!("`{}` has {} columns", node.key, matrix.ncols()))
            .help("give one column; if these are decimal commas, save them as points")),
    }
}

/// Reads a matrix that must have these numbers of rows and columns, where given.
pub fn read_sized(node: &Node, folder: &Path, rows: Option<usize>, columns: Option<usize>) -> Result<Matrix> {
    let matrix = read(node, folder)?;
    let wanted = (rows.unwrap_or(matrix.nrows()), columns.unwrap_or(matrix.ncols()));
    if matrix.shape() != wanted {
        let message =
            format!("`{}` is {} by {}, which does not fit the plant", node.key, matrix.nrows(), matrix.ncols());
        return Err(node.error(message).help(format!("give {} row(s) of {} number(s)", wanted.0, wanted.1)));
    }
    Ok(matrix)
}

/// Reads a symmetric, positive semidefinite weight, and returns rows f whose f f' sum to it, each
/// with the index on which it was pivoted. There are `size` of them if it is positive definite.
pub fn read_weight(node: &Node, folder: &Path, size: usize) -> Result<Vec<(usize, Vec<f64>)>> {
    let weight = read_sized(node, folder, Some(size), Some(size))?;
    let key = &node.key;
    // In units of its own diagonal, so that states in small units get the same scrutiny.
    let least = (1e-6 * ROUND_OFF * weight.amax()).max(f64::MIN_POSITIVE);
    let units: Vec<f64> =
        weight.diagonal().iter().map(|&value| if value > 0.0 { value } else { least / ROUND_OFF }.sqrt()).collect();
    let scaled = Matrix::from_fn(size, size, |i, j| weight[(i, j)] / units[i] / units[j]);
    let mut pairs = (0..size).flat_map(|i| (0..i).map(move |j| (i, j)));
    if let Some((i, j)) = pairs.find(|&(i, j)| {
        (scaled[(i, j)] - scaled[(j, i)]).abs() > ROUND_OFF && (weight[(i, j)] - weight[(j, i)]).abs() > least
    }) {
        let (above, below) = (weight[(j, i)], weight[(i, j)]);
        let message = format!(
            "`{key}` is not symmetric: row {} has {above} in column {}, but its mirror is {below}",
            j + 1,
            i + 1
        );
        return Err(node.error(message).help("correct the entry, or average the matrix with its transpose"));
    }
    let mut rest = (scaled.transpose() + scaled) / 2.0;
    let mut factors = Vec::new();
    loop {
        let (pivot, largest) = rest.diagonal().argmax();
        if largest <= 1e-4 * ROUND_OFF || factors.len() == size {
            break;
        }
        let column = rest.column(pivot) / largest.sqrt();
        rest.ger(-1.0, &column, &column, 1.0);
        factors.push((pivot, column.iter().zip(&units).map(|(value, unit)| value * unit).collect()));
    }
    if !rest.iter().all(|value| value.abs() <= 10.0 * ROUND_OFF) {
        let what = if &**key == "r" { "positive definite, nor even semidefinite" } else { "positive semidefinite" };
        return Err(node.error(format!("`{key}` is not {what}")).help("give weights under which no cost is negative"));
    }
    Ok(factors)
}
