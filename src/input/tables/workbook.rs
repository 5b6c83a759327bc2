//! The sheets of a file. A text file is one sheet, and an Excel workbook may have several.

use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx};

use super::sheet::Sheet;
use crate::error::{Error, Result};
use crate::input::source::{self, MOST_BYTES};

/// This is Excel's own limit.
const MOST_COLUMNS: u32 = 16_384;

pub fn is_workbook(bytes: &[u8]) -> bool {
    zip::ZipArchive::new(Cursor::new(bytes)).is_ok_and(|archive| archive.index_for_name("xl/workbook.xml").is_some())
}

/// The sheets that are not empty, or only the sheet named `part`.
pub fn sheets(bytes: Vec<u8>, name: &str, part: Option<&str>) -> Result<Vec<Sheet>> {
    if !is_workbook(&bytes) {
        if let Some(part) = part {
            return Err(Error::input(format!("{name} has no part `{part}`")).help("give the file's path alone"));
        }
        if bytes.starts_with(b"PK\x03\x04") {
            return Err(
                Error::input(format!("{name} is not an .xlsx workbook, or is damaged")).help("save it as .xlsx or CSV")
            );
        }
        let source = source::text_of(bytes, name)?;
        if source.text.trim().is_empty() {
            return Err(Error::input(format!("{name} is empty")).help("check the path"));
        }
        return Ok(vec![Sheet::parse(source)]);
    }
    let damaged = |cause: &dyn std::fmt::Display| {
        Error::input(format!("cannot read the workbook {name}: {cause}")).help("open it, and save it again or as CSV")
    };
    let unpacked = zip::ZipArchive::new(Cursor::new(&bytes[..])).ok().and_then(|archive| archive.decompressed_size());
    if unpacked.is_some_and(|size| size > MOST_BYTES as u128) {
        return Err(damaged(&format!("it unpacks to more than the limit of {} MB", MOST_BYTES >> 20)));
    }
    let mut workbook = Xlsx::new(Cursor::new(&bytes[..])).map_err(|cause| damaged(&cause))?;
    let titles = workbook.sheet_names();
    if let Some(part) = part.filter(|part| titles.iter().all(|title| title != part)) {
        return Err(Error::input(format!("{name} has no sheet `{part}`")).choices(part, titles.iter().map(|t| &t[..])));
    }
    let mut sheets = Vec::new();
    for title in titles.iter().filter(|title| part.is_none_or(|part| part == *title)) {
        let text = as_text(&mut workbook, title).map_err(|cause| damaged(&cause))?;
        sheets.extend((!text.is_empty()).then(|| Sheet::plain(format!("{name}:{title}"), text)));
    }
    if sheets.is_empty() {
        return Err(Error::input(format!("the workbook {name} is empty")).help("check the path"));
    }
    Ok(sheets)
}

/// Converts a sheet to CSV, from the first column that is used. Each row keeps its line, so that errors give the row's
/// number.
fn as_text(workbook: &mut Xlsx<Cursor<&[u8]>>, title: &str) -> std::result::Result<String, String> {
    let mut reader = match workbook.worksheet_cells_reader(title) {
        Err(calamine::XlsxError::NotAWorksheet(_)) => return Ok(String::new()),
        other => other.map_err(|cause| cause.to_string())?,
    };
    let mut cells = Vec::new();
    while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(|cause| cause.to_string())? {
        if cell.formula.is_some() && cell.value == DataRef::Empty {
            let (row, column) = (cell.pos.0.saturating_add(1), cell.pos.1.saturating_add(1));
            return Err(format!("the formula in row {row}, column {column} of `{title}` has no value yet"));
        }
        cells.extend(cell_text(&cell.value).map(|text| (cell.pos, text)));
    }
    let first_column = cells.iter().map(|((_, column), _)| *column).min().unwrap_or(0);
    let (mut text, mut at) = (String::new(), (0, first_column));
    for (index, (position, cell)) in cells.into_iter().enumerate() {
        let room = (MOST_BYTES - text.len().min(MOST_BYTES)) as u64;
        if index > 0 && position <= at || position.1 >= MOST_COLUMNS || u64::from(position.0 - at.0) >= room {
            return Err("its cells are out of order, or too far apart".into());
        }
        text.extend((at.0..position.0).map(|_| '\n'));
        text.extend((if position.0 == at.0 { at.1 } else { first_column }..position.1).map(|_| ','));
        text += &cell;
        at = position;
    }
    Ok(text)
}

fn cell_text(value: &DataRef) -> Option<String> {
    let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\"").replace(['\n', '\r', '\u{a0}'], " "));
    Some(match value {
        DataRef::Empty => return None,
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if number.fract() == 0.0 && number.abs() < 1e15 => (*number as i64).to_string(),
        DataRef::Float(number) => zmij::Buffer::new().format(*number).into(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::SharedString(text) => quoted(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => quoted(text),
        DataRef::Error(error) => error.to_string(),
        // Excel counts time in days. A time of day, or a duration, has no date.
        DataRef::DateTime(time) if time.is_duration() || !(61.0..3e6).contains(&time.as_f64()) => {
            let milliseconds = (time.as_f64() * 86_400_000.0).round() as i64;
            let seconds = (milliseconds % 60_000) as f64 / 1e3;
            format!("{}:{:02}:{seconds:06.3}", milliseconds / 3_600_000, milliseconds / 60_000 % 60)
        }
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, millisecond) = time.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{millisecond:03}")
        }
    })
}
