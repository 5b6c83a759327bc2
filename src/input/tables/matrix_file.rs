//! A matrix in a file of its own: NumPy's, MATLAB's, a workbook or text.

use std::path::Path;

use super::arrays::MOST_ENTRIES;
use super::sheet::{Row, Sheet, is_missing};
use super::{mat, npy, workbook};
use crate::error::{Error, Place, Result};
use crate::input::source::{file_and_part, read_bytes};
use crate::numeric::Matrix;

/// What is known of the matrix that is looked for.
pub struct WantedMatrix<'a> {
    /// The matrix's usual names, in any case, by which it is found in a file that has several.
    pub names: &'a [&'a str],
    /// Tells whether the matrix may have this number of rows and of columns. It is `None` for a list of any length.
    pub fits: Option<&'a dyn Fn(usize, usize) -> bool>,
}

pub fn read_matrix(path: &Path, wanted: &WantedMatrix) -> Result<Matrix> {
    let (file, part) = file_and_part(path).unwrap_or((path, None));
    matrix_in(read_bytes(file)?, &file.display().to_string(), part, wanted)
}

pub fn matrix_in(bytes: Vec<u8>, name: &str, part: Option<&str>, wanted: &WantedMatrix) -> Result<Matrix> {
    let chosen = std::cell::RefCell::new(name.to_string());
    let choose = |names: &[String]| {
        choose(names, name, part, wanted.names).inspect(|&index| *chosen.borrow_mut() += &format!(":{}", names[index]))
    };
    let array = if bytes.starts_with(npy::MAGIC) && part.is_none() {
        npy::matrix_in(&bytes)
    } else if bytes.starts_with(mat::MAGIC) && bytes.contains(&0) {
        mat::matrix_in(&bytes, name, &choose)?
    } else if bytes.starts_with(b"PK\x03\x04") && !workbook::is_workbook(&bytes) {
        npy::matrix_in_archive(&bytes, name, &choose)?
    } else {
        let sheets = workbook::sheets(bytes, name, part)?;
        let title = |sheet: &Sheet| sheet.source.name.rsplit(':').next().unwrap_or_default().to_string();
        let titles: Vec<_> = sheets.iter().map(title).collect();
        return from_sheet(&sheets[choose(&titles)?], wanted);
    };
    array.map_err(|why| Error::input(format!("{} {why}", chosen.borrow())).help("save a matrix of real numbers"))
}

/// Chooses the matrix that `part` names; or else the only matrix, or the one with a `usual` name.
fn choose(names: &[String], file: &str, part: Option<&str>, usual: &[&str]) -> Result<usize> {
    let named = |wanted: &str| names.iter().position(|name| name == wanted);
    let loosely = |wanted: &&str| named(wanted).or(names.iter().position(|name| name.eq_ignore_ascii_case(wanted)));
    match (part, names) {
        (_, []) => Err(Error::input(format!("{file} has no matrix")).help("check the path")),
        (Some(part), _) => named(part).ok_or_else(|| {
            Error::input(format!("{file} has no matrix `{part}`")).choices(part, names.iter().map(String::as_str))
        }),
        (None, [_]) => Ok(0),
        (None, _) => usual.iter().find_map(loosely).ok_or_else(|| {
            let listed = names[..names.len().min(16)].join(", ");
            Error::input(format!("{file} has several matrices, and none is called `{}`: {listed}", usual[0]))
                .help(format!("name one, as in {file}:{}", names[0]))
        }),
    }
}

pub fn rectangle(rows: &[(Place, Vec<f64>)]) -> Result<Matrix> {
    let width = rows[0].1.len();
    if let Some((place, row)) = rows.iter().find(|(_, row)| row.len() != width) {
        let message = format!("this row has {} numbers, and the first has {width}", row.len());
        return Err(place.error(message).help("make the rows equally long"));
    }
    Ok(Matrix::from_fn(rows.len(), width, |i, j| rows[i].1[j]))
}

fn cells(row: &Row) -> Vec<&str> {
    // NumPy's `savetxt` and MATLAB's `save -ascii` separate the numbers by spaces.
    let words = row.cell(0).split_whitespace();
    if row.width == 1 && words.clone().all(|word| word.parse::<f64>().is_ok()) {
        words.collect()
    } else {
        row.cells().collect()
    }
}

/// Rows of words above the numbers are a title and headings.
fn from_sheet(sheet: &Sheet, wanted: &WantedMatrix) -> Result<Matrix> {
    let name = &sheet.source.name;
    let is_word = |cell: &&str| cell.is_empty() || !is_missing(cell) && !is_meant_as_number(cell);
    let mut rows = sheet.rows().peekable();
    let mut headings = None;
    // pandas leaves the cell above its index empty.
    while let Some(row) = rows
        .next_if(|row| cells(row).iter().all(is_word) || row.cell(0).is_empty() && counts_from_zero(&cells(row)[1..]))
    {
        tracing::warn!("the row `{}` of {name} is read as a heading", cells(&row).join(" "));
        headings = Some(row);
    }
    let has_index = headings.as_ref().is_some_and(|row| row.cell(0).is_empty());
    let (mut numbers, mut entries) = (Vec::new(), 0);
    let (mut begins_by_counting, mut rest_are_decimals) = (false, true);
    for row in rows {
        let cells = &cells(&row)[usize::from(has_index)..];
        match numbers.is_empty() {
            true => begins_by_counting = headings.is_none() && counts_from_zero(cells),
            false => rest_are_decimals &= cells.iter().all(|cell| cell.contains(['.', ',', 'e', 'E'])),
        }
        entries += cells.len().max(1);
        if entries > MOST_ENTRIES {
            return Err(row.place.error(format!("this file has more than {MOST_ENTRIES} numbers")).help("use fewer"));
        }
        let values = cells.iter().map(|cell| sheet.required_number(cell, &row.place)).collect::<Result<Vec<_>>>()?;
        numbers.push((row.place.clone(), values));
    }
    let (count, width) = (numbers.len(), numbers.first().map_or(0, |(_, row)| row.len()));
    if width == 0 {
        return Err(sheet.start().error("this file has no numbers").help("give a row of numbers on each line"));
    }
    // pandas heads its columns 0, 1, 2, …, and gives every float a point.
    let may_be_heading = begins_by_counting && count > 1;
    let is_heading =
        may_be_heading && wanted.fits.map_or(rest_are_decimals, |fits| !fits(count, width) && fits(count - 1, width));
    if is_heading {
        tracing::warn!("the first row of {name} is read as the heading that pandas writes; if it is data, write 0.0");
    } else if may_be_heading && wanted.fits.is_none() {
        tracing::warn!("the first row of {name} is read as data; if it is the heading that pandas writes, remove it");
    }
    rectangle(&numbers[usize::from(is_heading)..])
}

fn counts_from_zero(cells: &[&str]) -> bool {
    cells.iter().zip(0..).all(|(cell, number): (_, usize)| *cell == number.to_string())
}

/// Whether a cell is a number, even a spoilt one such as `1.2.3` or `12 MW`.
fn is_meant_as_number(cell: &str) -> bool {
    cell.parse::<f64>().is_ok()
        || cell.trim_start_matches(['-', '+', '−', '.', ',']).starts_with(|letter: char| letter.is_ascii_digit())
            && cell.chars().filter(|letter| letter.is_alphabetic()).count() <= 3
}
