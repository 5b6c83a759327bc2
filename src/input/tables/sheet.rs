//! Tables of text as spreadsheets and scripts really save them. Rows are split anew on each pass, and never all held.

use std::sync::Arc;

use crate::error::{Error, Place, Result, Source};

/// The words, in lower case, by which programs write that a value is missing.
const MISSING: [&str; 13] = ["", "n/a", "na", "n.a.", "n/e", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–"];
/// This many rows are sampled to find a file's delimiter.
const SAMPLED_ROWS: usize = 400;
const MOST_CELLS: usize = 10_000_000;

#[derive(Clone)]
pub struct Sheet {
    pub source: Arc<Source>,
    delimiter: u8,
    /// Whether the file as a whole shows that a comma in a number is a decimal mark.
    decimal_commas: bool,
}

pub struct Row {
    pub place: Place,
    record: csv::StringRecord,
    /// The number of cells, without the empty cells at the row's end.
    pub width: usize,
}

impl Row {
    /// The cell's text without padding and quotes. It is empty beyond the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.record.get(column).map_or("", |cell| cell.trim().trim_matches('"').trim())
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width).map(|column| self.cell(column))
    }
}

pub fn is_missing(cell: &str) -> bool {
    cell.len() <= 4 && MISSING.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

impl Sheet {
    pub fn parse(mut source: Arc<Source>) -> Self {
        if source.text.contains('\u{a0}') {
            source = Arc::new(Source { name: source.name.clone(), text: source.text.replace('\u{a0}', " ") });
        }
        let with = |delimiter| Self { source: source.clone(), delimiter, decimal_commas: false };
        // The delimiter is the first that splits most rows. A title or a decimal comma splits few.
        let splits = |sheet: &Self| {
            let widths: Vec<usize> = sheet.rows().take(SAMPLED_ROWS).map(|row| row.width).collect();
            2 * widths.iter().filter(|&&width| width > 1).count() > widths.len()
        };
        let found = [b';', b'\t', b',', b'|'].map(with).into_iter().find(splits);
        let has_semicolons = found.as_ref().is_some_and(|sheet| sheet.delimiter == b';');
        found.unwrap_or(with(b';')).with_decimal_mark(has_semicolons)
    }

    /// A sheet of text that is known to have commas between its cells and points in its numbers.
    pub fn plain(name: String, text: String) -> Self {
        Self { source: Arc::new(Source { name, text }), delimiter: b',', decimal_commas: false }
    }

    /// A sheet with these headings, whose `number` in each row and column is given. What is not finite counts as missing.
    pub fn of_numbers(
        name: &str,
        headings: &[String],
        rows: usize,
        number: &dyn Fn(usize, usize) -> f64,
    ) -> Result<Self> {
        check_cells(name, rows, headings.len())?;
        let quoted =
            Vec::from_iter(headings.iter().map(|heading| format!("\"{}\"", heading.replace(['"', '\n', '\r'], " "))));
        let mut text = quoted.join(",");
        for (row, column) in (0..rows).flat_map(|row| (0..headings.len()).map(move |column| (row, column))) {
            text.push(if column == 0 { '\n' } else { ',' });
            let value = number(row, column);
            text +=
                if value.is_finite() { zmij::Buffer::new().format(value).to_string() } else { "NaN".into() }.as_str();
        }
        Ok(Self::plain(name.into(), text))
    }

    /// The sheet with its cells parted by runs of spaces.
    pub fn parted_by_spaces(&self) -> Self {
        Self { delimiter: b' ', ..self.clone() }.with_decimal_mark(false)
    }

    /// Decides from the numbers whether a comma is a decimal mark. With `has_semicolons`, it is one unless they say otherwise.
    fn with_decimal_mark(self, has_semicolons: bool) -> Self {
        let shows = |mark| {
            let is_sure = |cell: &str| has_mark(cell, mark) && !may_be_thousands(cell);
            let may_be_in_a_cell = mark != char::from(self.delimiter) || self.source.text.contains('"');
            may_be_in_a_cell && self.source.text.contains(mark) && self.rows().any(|row| row.cells().any(is_sure))
        };
        Self { decimal_commas: has_semicolons && !shows('.') || shows(','), ..self }
    }

    /// The sheet with the last of the comments at its top turned into a row. Returns `None` if there is no such comment.
    pub fn with_last_comment_as_row(&self) -> Option<Self> {
        let Source { name, text } = &*self.source;
        let comments: Vec<&str> = text.split_inclusive('\n').take_while(|line| line.starts_with('#')).collect();
        let at: usize = comments.split_last()?.1.iter().map(|line| line.len()).sum();
        let text = format!("{} {}", &text[..at], &text[at + 1..]);
        Some(Self { source: Arc::new(Source { name: name.clone(), text }), ..self.clone() })
    }

    /// The rows, without empty rows and comments.
    pub fn rows(&self) -> impl Iterator<Item = Row> {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(self.delimiter).has_headers(false).flexible(true);
        let text = &self.source.text;
        builder.from_reader(text.as_bytes()).into_records().flatten().filter_map(|record| {
            let start = record.position().map_or(0, |position| position.byte() as usize);
            let blank = text.get(start..).map_or(0, |rest| rest.len() - rest.trim_start_matches('\n').len());
            let record = if self.delimiter == b' ' { words_of(&record) } else { record };
            let mut row = Row { place: Place::within(&self.source, start + blank), width: record.len(), record };
            row.width = (0..row.width).rfind(|&column| !row.cell(column).is_empty())? + 1;
            let first = row.cell(0);
            (!first.starts_with("# ") && first != "#" && !first.starts_with("sep=")).then_some(row)
        })
    }

    pub fn start(&self) -> Place {
        Place::within(&self.source, 0)
    }

    /// Returns `None` if the cell is not written as a number.
    pub fn number(&self, cell: &str, place: &Place) -> Option<Result<f64>> {
        let value: f64 = cell.parse().or_else(|_| cell.replace('−', "-").replacen(',', ".", 1).parse()).ok()?;
        let mark = if self.decimal_commas { '.' } else { ',' };
        Some(if cell.contains(mark) && may_be_thousands(cell) {
            let message = format!("{cell} is ambiguous: its `{mark}` could be a decimal mark or set off thousands");
            let help = "save the numbers without thousands separators, and with one kind of decimal mark";
            Err(place.error(message).help(help))
        } else if value.is_finite() {
            Ok(value)
        } else {
            Err(place.error(format!("`{cell}` is not a finite number")).help("replace it with one"))
        })
    }

    pub fn required_number(&self, cell: &str, place: &Place) -> Result<f64> {
        self.number(cell, place).unwrap_or_else(|| {
            let found = if cell.is_empty() { "an empty cell".into() } else { format!("`{cell}`") };
            let help = "write a plain number, with no unit or thousands separator";
            Err(place.error(format!("{found} is not a number")).help(help))
        })
    }
}

fn has_mark(cell: &str, mark: char) -> bool {
    cell.contains(mark) && cell.replacen(mark, ".", 1).parse::<f64>().is_ok()
}

/// Whether the mark could be a thousands separator, as in 1,090 or 12.500.
fn may_be_thousands(cell: &str) -> bool {
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    cell.trim_start_matches(['-', '+', '−']).split_once([',', '.']).is_some_and(|(head, tail)| {
        (1..=3).contains(&head.len()) && !head.starts_with('0') && tail.len() == 3 && digits(head) && digits(tail)
    })
}

/// Drops the empty cells between spaces. A unit in brackets joins its heading, and a time of day joins its date.
fn words_of(record: &csv::StringRecord) -> csv::StringRecord {
    let mut words: Vec<String> = Vec::new();
    for word in record.iter().flat_map(|cell| cell.split('\t')).filter(|word| !word.is_empty()) {
        let is_date = |last: &str| {
            last.starts_with(|letter: char| letter.is_ascii_digit()) && last.matches(['-', '/', '.']).count() == 2
        };
        let is_name = |last: &str| last.ends_with(char::is_alphanumeric) && last.contains(char::is_alphabetic);
        match words.last_mut() {
            Some(last) if word.starts_with(['(', '[']) && is_name(last) || word.contains(':') && is_date(last) => {
                last.extend([" ", word])
            }
            _ => words.push(word.into()),
        }
    }
    words.into()
}

/// Refuses a table with more cells than any job could use.
pub fn check_cells(name: &str, rows: usize, columns: usize) -> Result<()> {
    match rows.saturating_mul(columns) {
        ..=MOST_CELLS => Ok(()),
        cells => Err(Error::input(format!("{name} has about {cells} cells, and the limit is {MOST_CELLS}"))
            .help("use a shorter time, or fewer rows for it")),
    }
}
