//! A column's heading: its name, and its unit in brackets or as its last word.

use crate::input::names::composed;

/// Each unit that a heading may give, as a multiple of the first unit.
pub type KnownUnits = &'static [(&'static str, f64)];

pub const POWER: KnownUnits = &[("mw", 1.0), ("kw", 1e-3), ("gw", 1e3), ("w", 1e-6)];
#[rustfmt::skip]
pub const TIME: KnownUnits = &[
    ("s", 1.0), ("sec", 1.0), ("secs", 1.0), ("seconds", 1.0),
    ("ms", 1e-3), ("msec", 1e-3), ("milliseconds", 1e-3), ("us", 1e-6), ("µs", 1e-6), ("ns", 1e-9),
    ("min", 60.0), ("minutes", 60.0), ("h", 3600.0), ("hours", 3600.0),
];
pub const SHARE: KnownUnits = &[("1", 1.0), ("%", 0.01), ("percent", 0.01), ("pct", 0.01)];
/// These further words are also recognised as a unit without brackets around them.
const OTHER_UNITS: [&str; 6] = ["mw/hz", "kw/hz", "hz/mw", "mw/s", "hz", "utc"];

pub struct Heading {
    pub text: String,
    /// The ways to read the heading, the most literal first. Each is a name, as [`folded`] gives it, and a unit in
    /// lower case.
    pub readings: Vec<(String, String)>,
}

impl Heading {
    pub fn new(cell: &str) -> Self {
        // Scripts begin their headings with the mark of a comment.
        let unmarked = cell.strip_prefix(['#', '%']).filter(|rest| !rest.is_empty());
        let mut readings = Vec::from_iter([cell].into_iter().chain(unmarked).map(|name| (folded(name), String::new())));
        readings.extend(split_unit(unmarked.unwrap_or(cell)).map(|(name, unit)| (folded(name), unit)));
        Self { text: cell.into(), readings }
    }

    /// Returns `None` if the brackets have an index, as in `w[2]`, or if there are none.
    pub fn unit_in_brackets(&self) -> Option<&str> {
        let (_, unit) = self.readings.last().filter(|_| self.text.ends_with([')', ']']))?;
        unit.starts_with(char::is_alphabetic).then_some(unit)
    }

    /// The name without its unit.
    pub fn name(&self) -> &str {
        self.readings.last().map_or("", |(name, _)| name)
    }
}

/// Normalises a name to lower case, with one `_` between its words.
pub fn folded(name: &str) -> String {
    let name = composed(name).to_lowercase();
    name.split(is_separator).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_")
}

fn is_separator(letter: char) -> bool {
    letter.is_whitespace() || letter == '-' || letter == '_'
}

/// Splits off a unit, as in `delay (ms)`, `delay [ms]`, `latency_ms`, `latencyMs`, `delay / ms` and `delay in ms`.
pub fn split_unit(cell: &str) -> Option<(&str, String)> {
    if let Some((name, unit)) = cell.rsplit_once(['(', '[']) {
        return Some((name.trim(), unit.trim_end_matches([')', ']']).trim().to_lowercase()));
    }
    if let Some(name) = cell.strip_suffix("Ms").filter(|name| name.ends_with(char::is_lowercase)) {
        return Some((name, "ms".into()));
    }
    let units = || [POWER, TIME, &SHARE[1..]].into_iter().flatten().map(|(unit, _)| *unit).chain(OTHER_UNITS);
    cell.match_indices(|letter| is_separator(letter) || letter == '/').find_map(|(at, separator)| {
        let unit = units().find(|unit| unit.eq_ignore_ascii_case(&cell[at + separator.len()..]))?;
        let name = cell[..at].trim_end_matches([' ', '/']);
        Some((name.strip_suffix(" in").unwrap_or(name), unit.into()))
    })
}
