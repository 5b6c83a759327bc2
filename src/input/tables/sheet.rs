//! Tables of text as spreadsheets and scripts really save them. Rows are split anew on each pass, and never all held.

use std::sync::Arc;

use crate::error::{Place, Result, Source};

/// How programs write that a value is missing, in lower case.
const MISSING: [&str; 13] = ["", "n/a", "na", "n.a.", "n/e", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–"];
/// So many rows show which delimiter a file has.
const SAMPLED_ROWS: usize = 200;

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
    /// Without the empty cells at its end.
    pub width: usize,
}

impl Row {
    /// Trimmed.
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
        let sheet = found.unwrap_or(with(b';'));
        let shows = |mark| {
            let is_sure = |cell: &str| has_mark(cell, mark) && !may_be_thousands(cell);
            let may_be_in_a_cell = mark != char::from(sheet.delimiter) || source.text.contains('"');
            may_be_in_a_cell && source.text.contains(mark) && sheet.rows().any(|row| row.cells().any(is_sure))
        };
        Self { decimal_commas: has_semicolons && !shows('.') || shows(','), ..sheet }
    }

    /// Of text with commas between its cells and points in its numbers.
    pub fn plain(name: String, text: String) -> Self {
        Self { source: Arc::new(Source { name, text }), delimiter: b',', decimal_commas: false }
    }

    /// Of the comments at its top, if it has any.
    pub fn with_last_comment_as_row(&self) -> Option<Self> {
        let Source { name, text } = &*self.source;
        let comments: Vec<&str> = text.split_inclusive('\n').take_while(|line| line.starts_with("# ")).collect();
        let at: usize = comments.split_last()?.1.iter().map(|line| line.len()).sum();
        let text = format!("{} {}", &text[..at], &text[at + 1..]);
        Some(Self { source: Arc::new(Source { name: name.clone(), text }), ..self.clone() })
    }

    /// Without empty rows, or comments after `#`.
    pub fn rows(&self) -> impl Iterator<Item = Row> {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(self.delimiter).has_headers(false).flexible(true);
        let text = &self.source.text;
        builder.from_reader(text.as_bytes()).into_records().flatten().filter_map(|record| {
            let start = record.position().map_or(0, |position| position.byte() as usize);
            let blank = text.get(start..).map_or(0, |rest| rest.len() - rest.trim_start_matches('\n').len());
            let mut row = Row { place: Place::within(&self.source, start + blank), width: record.len(), record };
            row.width = (0..row.width).rfind(|&column| !row.cell(column).is_empty())? + 1;
            let first = row.cell(0);
            (!first.starts_with("# ") && first != "#" && !first.starts_with("sep=")).then_some(row)
        })
    }

    pub fn start(&self) -> Place {
        Place::within(&self.source, 0)
    }

    /// `None` if the cell is not written as a number.
    pub fn number(&self, cell: &str, place: &Place) -> Option<Result<f64>> {
        let value: f64 = cell.parse().or_else(|_| cell.replace('−', "-").replacen(',', ".", 1).parse()).ok()?;
        let mark = if self.decimal_commas { '.' } else { ',' };
        Some(if cell.contains(mark) && may_be_thousands(cell) {
            let message = format!("{cell} is ambiguous: its `{mark}` could be a decimal mark or set off thousands");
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
