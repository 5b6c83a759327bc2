//! A tree of settings in which each value knows where it was written, so that a key in a file and
//! the same key in a flag get the same checks and errors.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::source;
use crate::error::{Error, Place, Result, Source};
use crate::model::{LoadLevels, Tick, whole_ticks};
use crate::numeric::Matrix;

/// The longest delay, in ticks. A delayed frame is held in memory until it arrives.
pub const MOST_DELAY: Tick = 10_000;

#[derive(Clone, Debug)]
pub struct Node {
    /// The key that the value stands under. The items of a list share the list's key.
    pub key: Arc<str>,
    pub place: Place,
    pub value: Value,
}

#[derive(Clone, Debug)]
pub enum Value {
    Text(String),
    Number(f64),
    Flag(bool),
    /// An unquoted value in a flag, which is whatever its reader needs.
    Word(String),
    List(Vec<Node>),
    Table(Vec<Node>),
    /// The rows of a `load_table`, once they have been read.
    Loads(Arc<LoadLevels>),
    /// A matrix from a file of its own, or from a caller's array.
    Matrix(Arc<Matrix>),
}

/// The numbers that a setting accepts. All are finite.
#[derive(Clone, Copy)]
pub enum Allowed {
    Any,
    NotNegative,
    Positive,
    Probability,
}

impl Node {
    pub fn new(key: &str, place: &Place, value: Value) -> Self {
        Self { key: key.into(), place: place.clone(), value }
    }

    /// Refuses too long a text. The rows of a `load_table` or a large matrix are one string, which takes little memory and does not count.
    pub fn admit(name: &str, text: &str) -> Result<()> {
        let outside = text.split("'''").step_by(2).flat_map(|part| part.split(r#"""""#).step_by(2));
        source::admit_settings(name, outside.map(str::len).sum())
    }

    /// A matrix as a list of lists, under this node's key.
    pub fn rows_of(&self, matrix: &Matrix) -> Value {
        let like = |value| Self { key: self.key.clone(), place: self.place.clone(), value };
        let row =
            |row: usize| like(Value::List(matrix.row(row).iter().map(|&value| like(Value::Number(value))).collect()));
        Value::List((0..matrix.nrows()).map(row).collect())
    }

    pub fn parse(source: &Arc<Source>) -> Result<Self> {
        Self::parse_shown_as(&source.text, source)
    }

    /// Errors quote the `source`, which must have all that it shows at the same place as the `text` has it.
    pub fn parse_shown_as(text: &str, source: &Arc<Source>) -> Result<Self> {
        Self::admit(&source.name, text)?;
        let table = DeTable::parse(text).map_err(|cause| {
            let place = Place::within(source, cause.span().map_or(0, |span| span.start));
            place.error(format!("this is not valid TOML: {}", cause.message())).help("correct the line shown")
        })?;
        let root = Spanned::new(0..0, DeValue::Table(table.into_inner()));
        Ok(Self::from_toml("the file".into(), &root, 0, &|offset| Place::within(source, offset)))
    }

    pub fn from_toml(key: Arc<str>, toml: &Spanned<DeValue>, offset: usize, locate: &dyn Fn(usize) -> Place) -> Self {
        let value = match toml.get_ref() {
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Integer(whole) if whole.radix() == 10 => Value::Number(whole.as_str().parse().unwrap_or(f64::NAN)),
            DeValue::Integer(whole) => {
                Value::Number(i64::from_str_radix(whole.as_str(), whole.radix()).map_or(f64::NAN, |n| n as f64))
            }
            DeValue::Float(number) => Value::Number(number.as_str().parse().unwrap_or(f64::NAN)),
            DeValue::Boolean(flag) => Value::Flag(*flag),
            DeValue::Datetime(date) => Value::Text(date.to_string()),
            DeValue::Array(items) => Value::List(
                items.iter().map(|item| Self::from_toml(key.clone(), item, item.span().start, locate)).collect(),
            ),
            DeValue::Table(entries) => Value::Table(
                (entries.iter())
                    .map(|(key, item)| Self::from_toml(key.get_ref().as_ref().into(), item, key.span().start, locate))
                    .collect(),
            ),
        };
        Self { key, place: locate(offset), value }
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        self.place.error(message)
    }

    /// Makes the error that says that this value is not what is `wanted`.
    pub fn expected(&self, wanted: &str) -> Error {
        let found = match &self.value {
            Value::Text(text) => format!("the text \"{text}\""),
            Value::Word(word) => format!("`{word}`"),
            Value::Number(number) if (1e-4..1e9).contains(&number.abs()) || *number == 0.0 => number.to_string(),
            Value::Number(number) => format!("{number:e}"),
            Value::Flag(flag) => flag.to_string(),
            Value::List(items) => format!("a list of {}", items.len()),
            Value::Table(_) | Value::Loads(_) => "a table".into(),
            Value::Matrix(_) => "a matrix".into(),
        };
        self.error(format!("`{}` cannot be {found}", self.key)).help(format!("give {wanted}"))
    }

    pub fn as_text(&self) -> Option<&str> {
        match &self.value {
            Value::Text(text) | Value::Word(text) => Some(text),
            _ => None,
        }
    }

    pub fn text(&self) -> Result<&str> {
        self.as_text().ok_or_else(|| self.expected("text in quotes"))
    }

    /// The value that goes with this text among `choices`.
    pub fn choice<T: Clone>(&self, choices: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        let chosen = choices.iter().find(|(name, _)| *name == text).map(|(_, value)| value.clone());
        chosen.ok_or_else(|| {
            self.error(format!("`{}` cannot be `{text}`", self.key))
                .choices(text, choices.iter().map(|(name, _)| *name))
        })
    }

    pub fn as_number(&self) -> Option<f64> {
        match &self.value {
            Value::Number(number) => Some(*number),
            Value::Word(word) => word.parse().ok(),
            _ => None,
        }
    }

    pub fn number(&self, allowed: Allowed) -> Result<f64> {
        let (fits, wanted): (fn(f64) -> bool, _) = match allowed {
            Allowed::Any => (|_| true, "a finite number"),
            Allowed::NotNegative => (|x| x >= 0.0, "a finite number, zero or more"),
            Allowed::Positive => (|x| x > 0.0, "a finite number above zero"),
            Allowed::Probability => (|x| (0.0..=1.0).contains(&x), "a number from 0 to 1"),
        };
        self.as_number().filter(|&x| x.is_finite() && fits(x)).ok_or_else(|| self.expected(wanted))
    }

    pub fn whole(&self, least: usize, most: usize) -> Result<usize> {
        let fits = |x: &f64| x.fract() == 0.0 && (least as f64..=most as f64).contains(x);
        let number = self.as_number().filter(fits).map(|x| x as usize);
        number.ok_or_else(|| self.expected(&format!("a whole number from {least} to {most}")))
    }

    /// Reads a delay in seconds, and returns it in ticks.
    pub fn delay_ticks(&self, dt: f64) -> Result<f64> {
        let ticks = self.number(Allowed::NotNegative)? / dt;
        if whole_ticks(ticks) > MOST_DELAY {
            return Err(self.expected(&format!("a delay of at most {MOST_DELAY} ticks, or use a cut")));
        }
        Ok(ticks)
    }

    pub fn flag(&self) -> Result<bool> {
        match &self.value {
            Value::Flag(flag) => Some(*flag),
            Value::Word(word) => word.parse().ok(),
            _ => None,
        }
        .ok_or_else(|| self.expected("true or false"))
    }

    /// The items of a list. For any other value, the error describes the list as `wanted`.
    pub fn list(&self, wanted: &str) -> Result<&[Node]> {
        match &self.value {
            Value::List(items) => Ok(items),
            _ => Err(self.expected(wanted)),
        }
    }

    pub fn numbers(&self, count: usize, allowed: Allowed) -> Result<Vec<f64>> {
        let wanted = format!("a list of {count} numbers");
        match self.list(&wanted)? {
            items if items.len() == count => items.iter().map(|item| item.number(allowed)).collect(),
            _ => Err(self.expected(&wanted)),
        }
    }

    /// Reads a list of `count` numbers, or a single number that stands for all of them.
    pub fn each_of(&self, count: usize, allowed: Allowed) -> Result<Vec<f64>> {
        if self.as_number().is_some() { Ok(vec![self.number(allowed)?; count]) } else { self.numbers(count, allowed) }
    }

    /// Finds the one of `names` that this value gives by name or by its number from 1, and returns its position from 0.
    /// Of several with that name, it finds the first that is not taken.
    pub fn position_among(&self, names: &[String], is_taken: &dyn Fn(usize) -> bool) -> Result<usize> {
        let Some(name) = self.as_text().filter(|_| self.as_number().is_none()) else {
            return Ok(self.whole(1, names.len())? - 1);
        };
        let found =
            (0..names.len()).filter(|&position| names[position] == name).min_by_key(|&position| is_taken(position));
        let unknown = || self.error(format!("`{}` cannot have `{name}`", self.key));
        found.ok_or_else(|| unknown().choices(name, names.iter().map(String::as_str)))
    }

    /// The entry under `key`, if this is a table that has one.
    pub fn get(&self, key: &str) -> Option<&Node> {
        match &self.value {
            Value::Table(entries) => entries.iter().find(|entry| &*entry.key == key),
            _ => None,
        }
    }

    /// The entry under `key`, unless it is `"none"`, with which a flag or a nearer layer can switch a key off.
    pub fn optional(&self, key: &str) -> Option<&Node> {
        self.get(key).filter(|node| node.as_text() != Some("none"))
    }

    /// Adds an entry to a table, or replaces the one with that key.
    pub fn set(&mut self, key: &str, value: Value) {
        let node = Self::new(key, &self.place, value);
        match self.entries_mut().iter_mut().find(|entry| &*entry.key == key) {
            Some(entry) => *entry = node,
            None => self.entries_mut().push(node),
        }
    }

    /// The entries of a table whose keys are names.
    pub fn by_name(&self) -> Result<&[Node]> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.expected("an object with an entry for each name")),
        }
    }

    /// The entries of a table. Any other value becomes an empty table first.
    pub fn entries_mut(&mut self) -> &mut Vec<Node> {
        if !matches!(self.value, Value::Table(_)) {
            self.value = Value::Table(Vec::new());
        }
        let Value::Table(entries) = &mut self.value else { unreachable!("it has just been made a table") };
        entries
    }

    /// The file that this value names, starting at `folder`.
    pub fn path(&self, folder: &Path) -> Result<PathBuf> {
        let path = source::locate(folder, self.text()?);
        if source::file_and_part(&path).is_none_or(|(file, _)| file.is_dir()) {
            return Err(self
                .error(format!("there is no file {}", path.display()))
                .help("in a network file, paths start at that file"));
        }
        Ok(path)
    }

    pub fn require(&self, key: &str) -> Result<&Node> {
        self.get(key).ok_or_else(|| self.error(format!("{} has no `{key}`", self.title())).help(format!("add `{key}`")))
    }

    pub fn number_or(&self, key: &str, allowed: Allowed, default: f64) -> Result<f64> {
        self.get(key).map_or(Ok(default), |node| node.number(allowed))
    }

    /// The tables under a `[[key]]` heading.
    pub fn tables(&self, key: &str) -> Result<&[Node]> {
        self.get(key).map_or(Ok(&[]), |node| node.list(&format!("a list of tables, each headed [[{key}]]")))
    }

    /// Checks that this is a table with no key outside `known`.
    pub fn only(&self, known: &[&str]) -> Result<&Self> {
        let Value::Table(entries) = &self.value else {
            return Err(self.expected(&format!("a table with keys from {}", known.join(", "))));
        };
        match entries.iter().find(|entry| !known.contains(&&*entry.key)) {
            Some(unknown) => {
                let message = format!("unknown key `{}` in {}", unknown.key, self.title());
                Err(unknown.error(message).choices(&unknown.key, known.iter().copied()))
            }
            None => Ok(self),
        }
    }

    /// Checks the version of a file's format, which is 1 if it is left out.
    pub fn check_format(&self) -> Result<()> {
        match self.get("format") {
            Some(format) if format.whole(1, u32::MAX as usize)? != 1 => {
                Err(format.error("this file's format is newer than format 1").help("use a later release of tieline"))
            }
            _ => Ok(()),
        }
    }

    fn title(&self) -> String {
        if self.key.contains(' ') { self.key.to_string() } else { format!("`{}`", self.key) }
    }
}
