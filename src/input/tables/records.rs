//! A sheet with a row of headings, and a record in each row below it.

use std::collections::{HashMap, HashSet};

use super::headings::{Heading, KnownUnits, SHARE, folded, split_unit};
use super::sheet::{Row, Sheet, check_cells, is_missing};
use crate::error::{Error, Place, Result};
use crate::input::names::composed;
use crate::model::PowerUnit;

/// Other words that are accepted for the headings that a file must have.
const SYNONYMS: [(&str, &[&str]); 6] = [
    (
        "time",
        &[
            "t",
            "timestamp",
            "time_stamp",
            "datetime",
            "date_time",
            "date",
            "seconds",
            "elapsed",
            "mtu",
            "x_value",
            "tout",
        ],
    ),
    (
        "tag",
        &["tagname", "tag_name", "name", "signal", "point", "variable", "channel", "item", "metric", "sensor", "field"],
    ),
    ("value", &["val", "reading"]),
    ("from", &["source", "from_bus"]),
    ("to", &["target", "to_bus"]),
    ("name", &["microgrid"]),
];
/// A title above the headings has at most this many rows.
const TITLE_ROWS: usize = 150;
/// At most this many rows of units and descriptions follow the headings.
const MOST_SUBHEADINGS: usize = 3;

pub struct Records {
    pub sheet: Sheet,
    heading_row: usize,
    heading_place: Place,
    headings: Vec<Heading>,
}

#[derive(Clone, Copy)]
pub struct Column<'a> {
    pub index: usize,
    /// The unit is in lower case, and is empty if the heading gives none.
    pub unit: &'a str,
}

impl Records {
    /// Reads the first of a file's sheets that has the `required` headings.
    pub fn first_of(sheets: Vec<Sheet>, required: &[&str]) -> Result<Self> {
        Self::first_of_any(sheets, &[required])
    }

    /// Reads the first sheet that has all the headings of one of the `kinds`.
    pub fn first_of_any(sheets: Vec<Sheet>, kinds: &[&[&str]]) -> Result<Self> {
        let mut all = Self::each_of(sheets, kinds)?;
        for unused in all.drain(1..) {
            tracing::warn!("the sheet {} is not used; to choose it, give that as the path", unused.name());
        }
        all.remove(0).checked()
    }

    /// Reads a recording by the first of the `kinds` of headings that some row has. A preamble often has a row that
    /// begins with `Time`, so the kinds with more headings must come first.
    pub fn best_of(sheets: Vec<Sheet>, kinds: &[&[&str]]) -> Result<Self> {
        let best = kinds.iter().find(|kind| sheets.iter().any(|sheet| Self::find_headings(sheet, &[kind]).is_some()));
        Ok(Self::first_of(sheets, best.or(kinds.last()).copied().unwrap_or_default())?.with_subheadings())
    }

    /// Takes rows without a number right below the headings for headings too. The first of them gives the units.
    fn with_subheadings(mut self) -> Self {
        let time = self.column(&["time"]).map(|column| column.index);
        let is_subheading = |row: &Row| {
            let has_number = row.cells().any(|cell| self.sheet.number(cell, &row.place).is_some());
            !has_number && time.is_none_or(|time| !row.cell(time).contains(char::is_numeric))
        };
        let rows = Vec::from_iter(self.rows().take(MOST_SUBHEADINGS).take_while(is_subheading));
        for (heading, unit) in self.headings.iter_mut().zip(rows.iter().take(1).flat_map(Row::cells)) {
            let unit = unit.trim_matches(['(', ')', '[', ']', ' ']).to_lowercase();
            let lacking = heading.readings.iter_mut().filter(|reading| reading.1.is_empty() && !is_missing(&unit));
            lacking.for_each(|reading| reading.1 = unit.clone());
        }
        self.heading_row += rows.len();
        self
    }

    /// Reads each sheet that has all the headings of one of the `kinds`. The caller must still call [`Self::checked`].
    pub fn each_of(sheets: Vec<Sheet>, kinds: &[&[&str]]) -> Result<Vec<Self>> {
        let found: Vec<_> = sheets.iter().map(|sheet| Self::find_headings(sheet, kinds)).collect();
        if found.iter().all(Option::is_none) {
            let kinds: Vec<_> = kinds.iter().map(|required| required.join(" and ")).collect();
            let help = format!("begin the table with a row that names its columns, among them {}", kinds.join(", or "));
            return Err(sheets[0].start().error("this file has no row of headings").help(help));
        }
        for (sheet, _) in sheets.iter().zip(&found).filter(|(_, records)| records.is_none()) {
            tracing::warn!("the sheet {} is not used, since it has no known headings", sheet.source.name);
        }
        Ok(found.into_iter().flatten().collect())
    }

    /// Finds the row of headings. Rows above it are a title. NumPy writes the headings as a comment, so that is tried too.
    fn find_headings(sheet: &Sheet, kinds: &[&[&str]]) -> Option<Self> {
        let fits =
            |records: &Self| kinds.iter().any(|names| names.iter().all(|name| records.column(&[name]).is_some()));
        let find = |sheet: &Sheet| {
            let rows: Vec<Row> = sheet.rows().take(TITLE_ROWS + 1).collect();
            let candidate = |heading_row: usize| Self {
                sheet: sheet.clone(),
                heading_row,
                headings: rows[heading_row].cells().map(Heading::new).collect(),
                heading_place: rows[heading_row].place.clone(),
            };
            // pandas gives an index of times no heading.
            let indexed = || {
                let is_time =
                    |cell: &str| cell.starts_with(|letter: char| letter.is_ascii_digit()) && cell.contains(':');
                let mut records = (rows.get(1).is_some_and(|row| is_time(row.cell(0)))).then(|| candidate(0))?;
                *records.headings.first_mut().filter(|heading| heading.text.is_empty())? = Heading::new("time");
                Some(records).filter(fits)
            };
            (0..rows.len()).map(candidate).find(fits).or_else(indexed)
        };
        let find_anywhere = |sheet: &Sheet| find(sheet).or_else(|| find(&sheet.with_last_comment_as_row()?));
        // A title may have the word `time` in it, so spaces part the cells only if nothing else parts the last rows.
        let is_one_column =
            || sheet.rows().take(2 * TITLE_ROWS).last().is_some_and(|row| row.width == 1 && row.cell(0).contains(' '));
        find_anywhere(sheet).or_else(|| is_one_column().then(|| find_anywhere(&sheet.parted_by_spaces()))?)
    }

    pub fn checked(self) -> Result<Self> {
        check_cells(self.name(), self.sheet.source.text.matches('\n').count(), self.headings.len())?;
        let mut seen = HashSet::new();
        if let Some(Heading { text, .. }) = self.headings.iter().find(|h| !h.text.is_empty() && !seen.insert(&h.text)) {
            return Err(self.heading_error(format!("there are two columns `{text}`")).help("remove or rename one"));
        }
        let mut unnamed: Vec<_> = (0..self.headings.len()).filter(|&at| self.headings[at].text.is_empty()).collect();
        let mut last = None;
        for row in self.rows() {
            if row.width > self.headings.len() {
                return Err((row.place.error("this row has more cells than there are headings"))
                    .help("put a cell in quotes if it has a comma in it, as a decimal comma does"));
            }
            for column in unnamed.extract_if(.., |column| !row.cell(*column).is_empty()) {
                tracing::warn!("column {} of {} has no heading, and is not used", column + 1, self.name());
            }
            last = Some(row);
        }
        if last.is_none() {
            tracing::warn!("{} has only its headings, and no row", self.name());
        }
        let is_total =
            |row: &Row| ["total", "totals", "sum"].contains(&row.cell(0).trim_end_matches(':').to_lowercase().as_str());
        match last.filter(is_total) {
            Some(row) => Err(row.place.error("this looks like a row of totals").help("remove it")),
            None => Ok(self),
        }
    }

    pub fn name(&self) -> &str {
        &self.sheet.source.name
    }

    pub fn rows(&self) -> impl Iterator<Item = Row> {
        self.sheet.rows().skip(self.heading_row + 1)
    }

    /// The place of the record with this index.
    pub fn place(&self, record: usize) -> Place {
        self.rows().nth(record).map_or(self.heading_place.clone(), |row| row.place)
    }

    pub fn heading_error(&self, message: impl Into<String>) -> Error {
        self.heading_place.error(message)
    }

    /// The column with one of these headings.
    pub fn column(&self, names: &[&str]) -> Option<Column<'_>> {
        let synonyms = SYNONYMS.iter().filter(|(name, _)| names.contains(name)).flat_map(|(_, others)| *others);
        names.iter().chain(synonyms).find_map(|name| {
            self.headings.iter().enumerate().find_map(|(index, heading)| {
                heading.readings.iter().find(|reading| reading.0 == *name).map(|(_, unit)| Column { index, unit })
            })
        })
    }

    /// The one column with a name that the user has chosen. The exact spelling wins, then any case, and then the name
    /// with a unit.
    pub fn column_called(&self, name: &str) -> Result<Column<'_>> {
        let (exact, loose) = (composed(name), folded(name));
        let readings = || {
            self.headings
                .iter()
                .enumerate()
                .flat_map(|(index, heading)| heading.readings.iter().map(move |reading| (index, heading, reading)))
        };
        let nearness = |heading: &Heading, reading: &(String, String)| match *reading == heading.readings[0] {
            true if composed(heading.text.trim_start_matches('\'')) == exact => Some(0),
            is_literal => (reading.0 == loose).then_some(if is_literal { 1 } else { 2 }),
        };
        let nearest = readings().filter_map(|(_, heading, reading)| nearness(heading, reading)).min();
        let found =
            readings().filter(|(_, heading, reading)| nearest.is_some() && nearness(heading, reading) == nearest);
        match Vec::from_iter(found)[..] {
            // A name that was given with its unit still has that unit.
            [(index, heading, (_, unit))] => Ok(Column { index, unit: heading.unit_in_brackets().unwrap_or(unit) }),
            [] => Err(self
                .heading_error(format!("there is no column `{name}`"))
                .choices(name, self.headings.iter().map(|heading| &*heading.text))),
            _ => Err(self.heading_error(format!("several columns could be `{name}`")).help("spell one as the name is")),
        }
    }

    fn unused_headings(&self, used: &[Option<Column>]) -> impl Iterator<Item = (usize, &Heading)> {
        let used: Vec<usize> = used.iter().flatten().map(|column| column.index).collect();
        self.headings.iter().enumerate().filter(move |(index, h)| !used.contains(index) && !h.text.is_empty())
    }

    /// Checks the headings of the columns that are not `used`. A heading that repeats or misspells a `known` one is
    /// refused, and any other gets a warning.
    pub fn check_other_columns(&self, known: &[&str], used: &[Option<Column>]) -> Result<()> {
        for (_, heading) in self.unused_headings(used) {
            let name = heading.name();
            if known.contains(&name) {
                let message = format!("there are two columns for `{name}`");
                return Err(self.heading_error(message).help("remove or rename one"));
            }
            if is_misspelt(name, known) {
                let message = format!("unknown column `{name}`");
                return Err(self.heading_error(message).choices(name, known.iter().copied()));
            }
            tracing::warn!("the column `{}` of {} is not used", heading.text, self.name());
        }
        Ok(())
    }

    /// Each column except `others`, with the position of its heading in `names`.
    pub fn columns_named(&self, names: &[&str], others: &[Option<Column>]) -> Result<Vec<(Column<'_>, usize)>> {
        let index = |spelling: fn(&str) -> String| {
            let mut index: HashMap<String, Vec<usize>> = HashMap::new();
            names.iter().enumerate().for_each(|(at, name)| index.entry(spelling(name)).or_default().push(at));
            index
        };
        let (exactly, loosely) = (index(composed), index(folded));
        let mut taken = HashSet::new();
        let mut columns = Vec::new();
        for (index, heading) in self.unused_headings(others) {
            let text = &heading.text;
            let exact = [Some(&text[..]), split_unit(text).map(|(name, _)| name)].into_iter().flatten();
            let exact = exact.map(|name| exactly.get(&composed(name))).zip(&heading.readings);
            let loose = heading.readings.iter().map(|reading| (loosely.get(&reading.0), reading));
            let refusal = |why: &str| self.heading_error(format!("the column `{text}` {why}"));
            match exact.chain(loose).find_map(|(found, (_, unit))| Some((&found?[..], unit))) {
                Some((&[name], unit)) if taken.insert(name) => columns.push((Column { index, unit }, name)),
                Some((&[name], _)) => {
                    return Err(refusal(&format!("is the second for `{}`", names[name])).help("remove one"));
                }
                Some(_) => return Err(refusal("could be several microgrids").help("spell it as the name is")),
                None => return Err(refusal("is not a microgrid").choices(heading.name(), names.iter().copied())),
            }
        }
        Ok(columns)
    }

    /// The factor that converts a number in the column to the first of `units`.
    pub fn factor(&self, column: Column, units: KnownUnits) -> Result<f64> {
        let unit = column.unit;
        let factor = units.iter().find(|known| known.0 == unit).map(|known| known.1).or(unit.is_empty().then_some(1.0));
        factor.ok_or_else(|| {
            self.heading_error(format!("unknown unit `{unit}`")).choices(unit, units.iter().map(|known| known.0))
        })
    }

    /// The factor that converts a column to `unit` instead of MW. `units` must count in MW.
    pub fn factor_to(&self, unit: PowerUnit, column: Column, units: KnownUnits) -> Result<f64> {
        let is_power = column.unit.contains('w');
        Ok(self.factor(column, units)? * if is_power { unit.per_megawatt() } else { 1.0 })
    }

    pub fn number(&self, row: &Row, column: Column) -> Result<f64> {
        self.sheet.required_number(row.cell(column.index), &row.place)
    }

    /// The cell's value in the first of `units`, or `None` if the value is missing.
    pub fn converted(&self, row: &Row, column: Column, units: KnownUnits) -> Result<Option<f64>> {
        let factor = self.factor(column, units)?;
        (!is_missing(row.cell(column.index))).then(|| Ok(self.number(row, column)? * factor)).transpose()
    }

    /// Reads a boolean: yes or no, or a share that is none or all.
    pub fn flag(&self, row: &Row, column: Column) -> Result<bool> {
        match row.cell(column.index).to_lowercase().as_str() {
            "true" | "yes" | "y" | "100%" => Ok(true),
            "false" | "no" | "n" | "0%" => Ok(false),
            cell => match (self.sheet.number(cell, &row.place), self.factor(column, SHARE).unwrap_or(1.0)) {
                (Some(Ok(value)), factor) if value == 0.0 || value * factor == 1.0 => Ok(value != 0.0),
                _ => {
                    let heading = &self.headings[column.index].text;
                    let help = "write 1 or 0; for a share of the messages, add a fault of the kind `loss`";
                    Err(row.place.error(format!("`{cell}` under `{heading}` is neither true nor false")).help(help))
                }
            },
        }
    }
}

/// Whether an unknown name is so like a `known` name that it must be a misspelling.
pub fn is_misspelt(name: &str, known: &[&str]) -> bool {
    name.len() < 100 && known.iter().any(|known| strsim::normalized_damerau_levenshtein(name, known) > 0.75)
}
