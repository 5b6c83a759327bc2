//! Tables, for the page, the terminal and CSV files.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Table {
    pub headings: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// How many columns from the left hold words, not numbers.
    pub labels: usize,
}

impl Table {
    pub fn new<S: ToString>(labels: usize, headings: impl IntoIterator<Item = S>) -> Self {
        Self { headings: headings.into_iter().map(|heading| heading.to_string()).collect(), rows: Vec::new(), labels }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = String>) {
        self.rows.push(row.into_iter().collect());
    }

    pub fn to_csv(&self) -> String {
        let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
        let mut write = |row: &[String], labels: usize| {
            let cells =
                row.iter().enumerate().map(|(column, cell)| if column < labels { escape(cell) } else { cell.into() });
            writer.write_record(cells.map(Cow::into_owned)).expect("memory takes any record");
        };
        write(&self.headings, usize::MAX);
        self.rows.iter().for_each(|row| write(row, self.labels));
        String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
    }

    pub fn to_text(&self) -> String {
        let lines = || std::iter::once(&self.headings).chain(&self.rows);
        let width = |column: usize| lines().filter_map(|line| line.get(column)).map(|cell| cell.chars().count()).max();
        let widths: Vec<usize> = (0..self.headings.len()).filter_map(width).collect();
        let line = |cells: &Vec<String>| {
            let pad = |(column, (cell, &width)): (usize, (&String, &usize))| match column < self.labels {
                true => format!("  {cell:<width$}"),
                false => format!("  {cell:>width$}"),
            };
            cells.iter().zip(&widths).enumerate().map(pad).collect::<String>().trim_end().to_string() + "\n"
        };
        lines().map(line).collect()
    }
}

/// A number with every digit, or an empty cell if the number is not finite.
pub fn cell(value: f64) -> String {
    if value.is_finite() { zmij::Buffer::new().format_finite(value).into() } else { String::new() }
}

/// Keeps a spreadsheet from running a name as a formula.
fn escape(text: &str) -> Cow<'_, str> {
    let is_number = text.parse::<f64>().is_ok_and(f64::is_finite);
    if text.trim_start().starts_with(['=', '+', '-', '@']) && !is_number {
        format!("'{text}").into()
    } else {
        text.into()
    }
}
