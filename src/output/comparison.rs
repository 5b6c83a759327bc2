//! Figures side by side, with a column for each controller or folder.

use super::format::{MISSING, change};
use super::table::{Table, cell};

/// A table for the page, and the same with every digit for a file.
pub struct Comparison {
    pub shown: Table,
    pub file: Table,
}

impl Comparison {
    pub fn new<'a>(columns: impl IntoIterator<Item = &'a str>) -> Self {
        let table = Table::new(1, ["Figure"].into_iter().chain(columns));
        Self { shown: table.clone(), file: table }
    }

    /// Adds a row, unless no column has the figure. Each value after the first is shown with its change against that.
    pub fn add(&mut self, label: &str, values: &[f64], show: &dyn Fn(f64) -> String) {
        let against_first = |(column, &value): (usize, &f64)| match change(value, values[0]) {
            change if column == 0 || change == MISSING || value == values[0] => show(value),
            change => format!("{} ({change})", show(value)),
        };
        if values.iter().any(|value| !value.is_nan()) {
            self.shown.push([label.into()].into_iter().chain(values.iter().enumerate().map(against_first)));
            self.file.push([label.into()].into_iter().chain(values.iter().copied().map(cell)));
        }
    }
}
