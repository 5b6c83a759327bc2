//! Tables of text as spreadsheets and scripts really save them.

use std::path::Path;
use std::sync::Arc;

use crate::error::{Place, Result, Source};
use crate::input::source::read_text;

pub struct Sheet {
    pub source: Arc<Source>,
    /// Without empty rows, comments after `#`, or empty cells at the end of a row.
    pub rows: Vec<Row>,
    /// Whether the file as a whole shows that a comma in a number is a decimal mark.
    decimal_commas: bool,
}

pub struct Row {
    pub place: Place,
    /// Trimmed.
    pub cells: Vec<String>,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }
}

impl Sheet {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(read_text(path)?)
    }

    pub fn parse(source: Arc<Source>) -> Result<Self> {
        let split = [b';', b'\t', b',', b'|'].map(|delimiter| (delimiter, rows(&source, delimiter)));
        // The delimiter is the first that splits most rows. A title or a decimal comma splits few.
        let splits = |rows: &[Row]| 2 * rows.iter().filter(|row| row.cells.len() > 1).count() > rows.len();
        let (delimiter, rows) = match split.into_iter().find(|(_, rows)| splits(rows)) {
            Some(found) => found,
            None => (b'\n', rows(&source, b';')),
        };
        let cells = || rows.iter().flat_map(|row| &row.cells);
        let decimal_commas = delimiter == b';' && !cells().any(|cell| has_mark(cell, '.'))
            || cells().any(|cell| has_mark(cell, ',') && !may_be_thousands(cell));
        Ok(Self { source, rows, decimal_commas })
    }

    pub fn start(&self) -> Place {
        Place::within(&self.source, 0)
    }

    /// `None` if the cell is not written as a number.
    pub fn number(&self, cell: &str, place: &Place) -> Option<Result<f64>> {
        let value: f64 = cell.replace('−', "-").replacen(',', ".", 1).parse().ok()?;
        let mark = if self.decimal_commas { '.' } else { ',' };
        Some(if cell.contains(mark) && may_be_thousands(cell) {
            let message = format!("the `{mark}` in {cell} could be a decimal mark or set off thousands");
            Err(place
                .error(message)
                .help("save the numbers without thousands separators, and with one kind of decimal mark"))
        } else if value.is_finite() {
            Ok(value)
        } else {
            Err(place.error(format!("`{cell}` is not a finite number")).help("replace it with one"))
        })
    }

    pub fn required_number(&self, cell: &str, place: &Place) -> Result<f64> {
        self.number(cell, place).unwrap_or_else(|| {
            let found = if cell.is_empty() { "an empty cell".into() } else { format!("`{cell}`") };
            Err(place
                .error(format!("{found} is not a number"))
                .help("write a plain number, with no unit or thousands separator"))
        })
    }
}

fn rows(source: &Arc<Source>, delimiter: u8) -> Vec<Row> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).trim(csv::Trim::All);
    let row = |record: csv::StringRecord| {
        let mut cells: Vec<String> = record.iter().map(|cell| cell.trim_matches('"').replace('\u{a0}', " ")).collect();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        let start = record.position().map_or(0, |position| position.byte() as usize);
        let blank = source.text.get(start..).map_or(0, |rest| rest.len() - rest.trim_start_matches('\n').len());
        let is_data =
            cells.first().is_some_and(|cell| !cell.starts_with("# ") && cell != "#" && !cell.starts_with("sep="));
        is_data.then(|| Row { place: Place::within(source, start + blank), cells })
    };
    builder.from_reader(source.text.as_bytes()).into_records().flatten().filter_map(row).collect()
}

fn has_mark(cell: &str, mark: char) -> bool {
    cell.contains(mark) && cell.replacen(mark, ".", 1).parse::<f64>().is_ok()
}

/// As in 1,090 or 12.500.
fn may_be_thousands(cell: &str) -> bool {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    cell.trim_start_matches(['-', '+', '−']).split_once([',', '.']).is_some_and(|(head, tail)| {
        (1..=3).contains(&head.len()) && !head.starts_with('0') && tail.len() == 3 && digits(head) && digits(tail)
    })
}
