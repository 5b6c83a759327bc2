//! A file of recorded signals as sheets, whether it is text, a workbook, MATLAB's or COMTRADE.

use std::path::Path;

use super::sheet::Sheet;
use super::{comtrade, mat, workbook};
use crate::error::{Error, Result};
use crate::input::source::{file_and_part, read_bytes};
use crate::numeric::Matrix;

pub fn sheets(path: &Path) -> Result<Vec<Sheet>> {
    let (path, part) = file_and_part(path).unwrap_or((path, None));
    let name = path.display().to_string();
    let is_called = |extension: &str| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension));
    let beside = |extension: &str| {
        [extension.into(), extension.to_uppercase()]
            .map(|own| path.with_extension(own))
            .into_iter()
            .find(|path| path.is_file())
    };
    match (beside("cfg"), beside("dat")) {
        (Some(configuration), Some(data)) if is_called("cfg") || is_called("dat") => {
            Ok(vec![comtrade::as_sheet(read_bytes(&configuration)?, &read_bytes(&data)?, &name)?])
        }
        (Some(_), None) if is_called("cfg") => {
            Err(Error::input(format!("{name} has no .dat file beside it")).help("COMTRADE keeps its samples there"))
        }
        _ => sheets_in(read_bytes(path)?, &name, part),
    }
}

pub fn sheets_in(bytes: Vec<u8>, name: &str, part: Option<&str>) -> Result<Vec<Sheet>> {
    if let Some((configuration, data)) = comtrade::split_combined(&bytes) {
        Ok(vec![comtrade::as_sheet(configuration.into(), data, name)?])
    } else if bytes.starts_with(mat::MAGIC) && bytes.contains(&0) {
        Ok(vec![of_variables(mat::all_matrices(&bytes, name, part)?, name)?])
    } else {
        workbook::sheets(bytes, name, part)
    }
}

/// Each vector that is as long as the longest becomes a column. The columns of a matrix `y` are `y[1]`, `y[2]`, and so on.
fn of_variables(variables: Vec<(String, Matrix)>, name: &str) -> Result<Sheet> {
    let length = |matrix: &Matrix| matrix.nrows().max(matrix.ncols());
    let rows = variables.iter().map(|(_, matrix)| length(matrix)).max().unwrap_or(0);
    let (mut headings, mut columns) = (Vec::new(), Vec::new());
    for (variable, matrix) in variables.into_iter().filter(|(_, matrix)| length(matrix) == rows) {
        let matrix = if matrix.nrows() == rows { matrix } else { matrix.transpose() };
        let numbered =
            |number: usize| if matrix.ncols() == 1 { variable.clone() } else { format!("{variable}[{number}]") };
        headings.extend((1..=matrix.ncols()).map(numbered));
        columns.extend(matrix.column_iter().map(|column| column.into_owned()));
    }
    if columns.is_empty() {
        return Err(
            Error::input(format!("{name} has no vector of real numbers")).help("save each signal as a plain vector")
        );
    }
    Sheet::of_numbers(name, &headings, rows, &|row, column| columns[column][row])
}
