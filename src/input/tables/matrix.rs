//! Matrices, written in the network file or in a file beside it.

use std::path::Path;

use super::matrix_file::{WantedMatrix, read_matrix, rectangle};
use crate::error::{Place, Result};
use crate::input::node::{Allowed, Node, Value};
use crate::numeric::Matrix;

/// The limit on a general plant's matrices, which are read as dense matrices.
pub const MOST_ROWS: usize = 2000;
const EXPECTED_FORM: &str = "a list of rows, as in [[1, 0], [0, 1]], or the path of a file";
/// Q may miss symmetry and semidefiniteness by this share of its entries.
const ROUND_OFF: f64 = 1e-9;

/// Tells whether a matrix may have this number of rows and of columns.
pub type Fits<'a> = &'a dyn Fn(usize, usize) -> bool;

/// Reads a matrix. If `fits` is `None`, a list of any length is expected.
pub fn read(node: &Node, folder: &Path, fits: Option<Fits>) -> Result<Matrix> {
    let entry = |node: &Node| match node.value {
        Value::Flag(flag) => Ok(f64::from(flag)),
        _ => node.number(Allowed::Any),
    };
    let rows: Vec<(Place, Vec<f64>)> = match &node.value {
        Value::Matrix(matrix) if matrix.iter().any(|value| !value.is_finite()) => {
            return Err(node
                .error(format!("`{}` has an entry that is no finite number", node.key))
                .help("replace it with one"));
        }
        Value::Matrix(matrix) if matrix.is_empty() => Vec::new(),
        Value::Matrix(matrix) => return Ok(Matrix::clone(matrix)),
        Value::Text(text) if text.contains('\n') => {
            let number = |word: &str| {
                let refusal = || {
                    node.error(format!("`{word}` in `{}` is no finite number", node.key))
                        .help("put spaces between the numbers of a row")
                };
                word.parse().ok().filter(|value: &f64| value.is_finite()).ok_or_else(refusal)
            };
            let row =
                |line: &str| Ok((node.place.clone(), line.split_whitespace().map(number).collect::<Result<_>>()?));
            text.lines().filter(|line| !line.trim().is_empty()).map(row).collect::<Result<_>>()?
        }
        Value::List(rows) => {
            let row = |row: &Node| {
                Ok((row.place.clone(), row.list(EXPECTED_FORM)?.iter().map(entry).collect::<Result<_>>()?))
            };
            rows.iter().map(row).collect::<Result<_>>()?
        }
        Value::Text(_) | Value::Word(_) if entry(node).is_err() => {
            // In a file of several matrices, the name that `export` gives is accepted too.
            let other = [("noise_input", "G"), ("start", "K")].into_iter().find(|(key, _)| **key == *node.key);
            let names = [&*node.key, other.map_or(&*node.key, |(_, name)| name)];
            return read_matrix(&node.path(folder)?, &WantedMatrix { names: &names, fits });
        }
        _ => vec![(node.place.clone(), vec![entry(node).map_err(|_| node.expected(EXPECTED_FORM))?])],
    };
    if rows.first().is_none_or(|(_, row)| row.is_empty()) {
        return Err(node.error(format!("`{}` has no numbers", node.key)).help(format!("give {EXPECTED_FORM}")));
    }
    rectangle(&rows)
}

/// Reads a plain list of numbers, or a file with one column or row of them.
pub fn read_list(node: &Node, folder: &Path) -> Result<Vec<f64>> {
    if let Value::List(items) = &node.value
        && !items.is_empty()
    {
        return node.numbers(items.len(), Allowed::Any);
    }
    match read(node, folder, None)? {
        matrix if matrix.nrows() == 1 || matrix.ncols() == 1 => Ok(matrix.as_slice().to_vec()),
        matrix => Err(node
            .error(format!("`{}` has {} columns", node.key, matrix.ncols()))
            .help("give one column; if these are decimal commas, save them as points")),
    }
}

pub fn read_square(node: &Node, folder: &Path) -> Result<Matrix> {
    let matrix = read(node, folder, Some(&|rows, columns| rows == columns))?;
    if !matrix.is_square() || matrix.nrows() > MOST_ROWS {
        let help = format!("give a square matrix of at most {MOST_ROWS} rows");
        return Err(node.error(format!("`{}` is {} by {}", node.key, matrix.nrows(), matrix.ncols())).help(help));
    }
    Ok(matrix)
}

/// Reads a matrix that must have these numbers of rows and columns, where given.
pub fn read_sized(node: &Node, folder: &Path, rows: Option<usize>, columns: Option<usize>) -> Result<Matrix> {
    let fits = |found_rows, found_columns| {
        rows.is_none_or(|rows| rows == found_rows) && columns.is_none_or(|columns| columns == found_columns)
    };
    let matrix = read(node, folder, Some(&fits))?;
    let wanted = (rows.unwrap_or(matrix.nrows()), columns.unwrap_or(matrix.ncols()));
    if matrix.shape() != wanted {
        let message =
            format!("`{}` is {} by {}, which does not fit the plant", node.key, matrix.nrows(), matrix.ncols());
        return Err(node.error(message).help(format!("give {} row(s) of {} number(s)", wanted.0, wanted.1)));
    }
    Ok(matrix)
}

/// Reads a symmetric, positive semidefinite weight, and factorises it by [`factored`].
pub fn read_weight(node: &Node, folder: &Path, size: usize) -> Result<Vec<(usize, Vec<f64>)>> {
    factored(&read_sized(node, folder, Some(size), Some(size))?, node)
}

/// A pivoted Cholesky factorisation: rows f whose products f f' sum to the weight, each with the index of its pivot. A
/// positive definite weight has as many as it has rows. `node` is where errors point.
pub fn factored(weight: &Matrix, node: &Node) -> Result<Vec<(usize, Vec<f64>)>> {
    let (key, size) = (&node.key, weight.nrows());
    // The weight is scaled by its own diagonal, so that states in small units are checked as strictly as the others.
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
    let mut residual = (scaled.transpose() + scaled) / 2.0;
    let mut factors = Vec::new();
    loop {
        let (pivot, largest) = residual.diagonal().argmax();
        if largest <= 1e-4 * ROUND_OFF || factors.len() == size {
            break;
        }
        let column = residual.column(pivot) / largest.sqrt();
        residual.ger(-1.0, &column, &column, 1.0);
        factors.push((pivot, column.iter().zip(&units).map(|(value, unit)| value * unit).collect()));
    }
    if !residual.iter().all(|value| value.abs() <= 10.0 * ROUND_OFF) {
        let what = if &**key == "r" { "positive definite, nor even semidefinite" } else { "positive semidefinite" };
        return Err(node.error(format!("`{key}` is not {what}")).help("give weights under which no cost is negative"));
    }
    Ok(factors)
}
