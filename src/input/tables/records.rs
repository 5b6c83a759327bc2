//! A sheet with a row of headings, and a record in each row below it.

use std::path::Path;

use super::dates;
use super::sheet::{Row, Sheet};
use crate::error::{Error, Result};

/// Other words for the headings that a file must have.
const SYNONYMS: [(&str, &[&str]); 4] = [
    ("time", &["t", "timestamp", "datetime", "date_time", "date", "seconds"]),
    ("from", &["source", "from_bus"]),
    ("to", &["target", "to_bus"]),
    ("name", &["microgrid"]),
];

pub struct Records {
    sheet: Sheet,
    heading_row: usize,
    /// Each heading in lower case with `_` for spaces, and the unit that followed it in brackets.
    headings: Vec<(String, String)>,
}

impl Records {
    /// The headings are the first row with all of `required`. Rows above it are a title.
    pub fn read(path: &Path, required: &[&str]) -> Result<Self> {
        Self::of_any_kind(Sheet::read(path)?, &[required])
    }

    /// The same for a table of any of several kinds.
    pub fn of_any_kind(sheet: Sheet, kinds: &[&[&str]]) -> Result<Self> {
        let mut records = Self { sheet, heading_row: 0, headings: Vec::new() };
        for (index, row) in records.sheet.rows.iter().enumerate().take(20) {
            (records.heading_row, records.headings) = (index, row.cells.iter().map(|cell| heading(cell)).collect());
            if kinds.iter().any(|required| required.iter().all(|name| records.column(&[name]).is_some())) {
                return records.checked();
            }
        }
        let kinds: Vec<_> = kinds.iter().map(|required| required.join(" and ")).collect();
        let help = format!("begin the table with a row that names its columns, among them {}", kinds.join(", or "));
        Err(records.sheet.start().error("this file has no row of headings").help(help))
    }

    fn checked(self) -> Result<Self> {
        let mut seen = std::collections::HashSet::new();
        if let Some((name, _)) = self.headings.iter().find(|(name, _)| !name.is_empty() && !seen.insert(name)) {
            return Err(self.heading_error(format!("there are two columns `{name}`")).help("remove or rename one"));
        }
        let is_total = |row: &&Row| {
            ["total", "totals", "sum"].contains(&row.cell(0).trim_end_matches(':').to_lowercase().as_str())
        };
        if let Some(row) = self.rows().last().filter(is_total) {
            return Err(row.place.error("this looks like a row of totals").help("remove it"));
        }
        match self.rows().iter().find(|row| row.cells.len() > self.headings.len()) {
            Some(row) => Err((row.place.error("this row has more cells than there are headings"))
                .help("put a cell in quotes if it has a comma in it, as a decimal comma does")),
            None => Ok(self),
        }
    }

    pub fn rows(&self) -> &[Row] {
        &self.sheet.rows[self.heading_row + 1..]
    }

    pub fn heading_error(&self, message: impl Into<String>) -> Error {
        self.sheet.rows[self.heading_row].place.error(message)
    }

    /// The column with one of these headings.
    pub fn column(&self, names: &[&str]) -> Option<usize> {
        let synonyms = SYNONYMS.iter().filter(|(name, _)| names.contains(name)).flat_map(|(_, others)| *others);
        names.iter().chain(synonyms).find_map(|name| self.headings.iter().position(|heading| heading.0 == *name))
    }

    /// Refuses a heading that looks like a misspelt one of `known`, and warns of others beside `used`.
    pub fn mind_other_columns(&self, known: &[&str], used: &[Option<usize>]) -> Result<()> {
        for (_, (name, _)) in self
            .headings
            .iter()
            .enumerate()
            .filter(|(column, (name, _))| !used.contains(&Some(*column)) && !name.is_empty())
        {
            if known.iter().any(|known| name.len() < 100 && strsim::normalized_damerau_levenshtein(name, known) > 0.75)
            {
                return Err(self
                    .heading_error(format!("unknown column `{name}`"))
                    .choices(name, known.iter().copied()));
            }
            tracing::warn!("the column `{name}` of {} is not used", self.sheet.source.name);
        }
        Ok(())
    }

    /// Each column but `others`, with the one of `names` that heads it.
    pub fn columns_named<'n>(&self, names: &[&'n str], others: &[Option<usize>]) -> Result<Vec<(usize, &'n str)>> {
        let by_heading: std::collections::HashMap<_, _> = names.iter().map(|&name| (heading(name).0, name)).collect();
        let named = |(column, (heading, _)): (usize, &(String, String))| match by_heading.get(heading) {
            Some(&name) if by_heading.len() == names.len() => Ok((column, name)),
            Some(_) => Err(self
                .heading_error("the microgrids' names differ too little to head columns")
                .help("make them differ in more than case and spaces")),
            None => Err(self
                .heading_error(format!("the column `{heading}` is not a microgrid"))
                .choices(heading, names.iter().copied())),
        };
        self.headings
            .iter()
            .enumerate()
            .filter(|(column, (name, _))| !others.contains(&Some(*column)) && !name.is_empty())
            .map(named)
            .collect()
    }

    fn number(&self, row: &Row, column: usize) -> Result<f64> {
        self.sheet.required_number(row.cell(column), &row.place)
    }

    /// A number in the unit that its heading gives, as a multiple of the first of `units`.
    pub fn converted(&self, row: &Row, column: usize, units: &[(&str, f64)]) -> Result<f64> {
        let unit = &self.headings[column].1;
        let factor =
            if unit.is_empty() { Some(1.0) } else { units.iter().find(|(name, _)| name == unit).map(|known| known.1) };
        let unknown =
            || self.heading_error(format!("unknown unit `{unit}`")).choices(unit, units.iter().map(|known| known.0));
        Ok(self.number(row, column)? * factor.ok_or_else(unknown)?)
    }

    pub fn seconds(&self, row: &Row, column: usize) -> Result<f64> {
        self.converted(
            row,
            column,
            &[("s", 1.0), ("sec", 1.0), ("seconds", 1.0), ("ms", 1e-3), ("min", 60.0), ("h", 3600.0)],
        )
    }

    pub fn flag(&self, row: &Row, column: usize) -> Result<bool> {
        match row.cell(column).to_lowercase().as_str() {
            "true" | "yes" | "y" => Ok(true),
            "false" | "no" | "n" => Ok(false),
            cell => match self.sheet.number(cell, &row.place) {
                Some(Ok(value)) if value == 0.0 || value == 1.0 => Ok(value == 1.0),
                _ => Err(row.place.error(format!("`{cell}` is neither true nor false")).help("write 1 or 0")),
            },
        }
    }

    /// The column `time` in seconds. Dates, and Unix times, count from the first row.
    pub fn times(&self) -> Result<Vec<f64>> {
        /// In 2001. No simulation is this long.
        const UNIX_TIMES_FROM: f64 = 1e9;
        let column = self.column(&["time"]).unwrap_or(0);
        let date = self.column(&["date"]).filter(|&date| date != column);
        if date.is_none()
            && self.rows().first().is_none_or(|row| self.sheet.number(row.cell(column), &row.place).is_some())
        {
            let times = self.rows().iter().map(|row| self.seconds(row, column)).collect::<Result<Vec<_>>>()?;
            // Days since 1900, for the years 1982 to 2064.
            let is_serial = |time: &f64| (30_000.0..60_000.0).contains(time);
            if let Some(row) = times.iter().position(is_serial).filter(|&row| {
                self.headings[column].1.is_empty()
                    && (row == 0 || times[row - 1] < 1e3)
                    && times[row..].iter().all(is_serial)
            }) {
                let help = "save it as a date; or if it is in seconds, head the column `time (s)`";
                return Err(self.rows()[row]
                    .place
                    .error("this time could be a spreadsheet's serial number for a date")
                    .help(help));
            }
            let origin = times.first().copied().filter(|&first| first >= UNIX_TIMES_FROM).unwrap_or(0.0);
            return Ok(times.into_iter().map(|time| time - origin).collect());
        }
        let stamp = |row: &Row| format!("{} {}", date.map_or("", |date| row.cell(date)), row.cell(column));
        dates::elapsed(&self.rows().iter().map(|row| (stamp(row), &row.place)).collect::<Vec<_>>())
    }
}

fn heading(cell: &str) -> (String, String) {
    let cell = cell.to_lowercase();
    let (name, unit) = cell.split_once(['(', '[']).unwrap_or((&cell, ""));
    let words: Vec<_> =
        name.split(|c: char| c.is_whitespace() || c == '-' || c == '_').filter(|word| !word.is_empty()).collect();
    (words.join("_"), unit.trim_end_matches([')', ']']).trim().into())
}
