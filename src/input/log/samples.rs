//! One signal of a log, at the times at which it was logged.

/// A remark names at most this many signals or lines.
const MOST_NAMED: usize = 4;

pub struct Samples {
    pub name: String,
    /// The signal's position in [y; u].
    pub signal: usize,
    pub is_command: bool,
    /// The unit that the log gives, in lower case. It is empty if there is none.
    pub unit: String,
    /// The samples are in the order of time.
    pub all: Vec<Sample>,
}

#[derive(Clone, Copy)]
pub struct Sample {
    /// The time is in seconds, or in rows if the log has no times.
    pub time: f64,
    /// The value is NaN if the logger has marked it as bad.
    pub value: f64,
    /// Where its row begins in the table's text, in bytes.
    pub offset: usize,
}

impl Samples {
    pub fn times(&self) -> Vec<f64> {
        self.all.iter().map(|sample| sample.time).collect()
    }

    pub fn values(&self) -> Vec<f64> {
        self.all.iter().map(|sample| sample.value).collect()
    }
}

/// The change from each value to the next.
pub fn differences(values: &[f64]) -> Vec<f64> {
    values.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

/// The first few names, for a remark. Returns `None` if there is none.
pub fn listed<'a>(names: impl Iterator<Item = &'a str>) -> Option<String> {
    let names = Vec::from_iter(names.map(|name| format!("`{name}`")));
    (!names.is_empty()).then(|| first_few(names.len(), names))
}

/// Joins the first few of so many `items`, and counts the others.
pub fn first_few(count: usize, items: impl IntoIterator<Item = String>) -> String {
    let named = Vec::from_iter(items.into_iter().take(MOST_NAMED)).join(", ");
    if count > MOST_NAMED { format!("{named} and {} more", count - MOST_NAMED) } else { named }
}

/// A time for a remark, to four digits.
pub fn in_seconds(time: f64) -> String {
    format!("{} s", to_digits(time, 4))
}

pub fn to_digits(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}
