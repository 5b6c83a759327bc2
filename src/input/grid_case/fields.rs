//! The lines and fields of PSS/E's text files.

use std::sync::Arc;

use crate::error::{Error, Place, Result, Source};

/// No figure of a real grid comes near this limit, and products of several such figures stay finite.
pub const LARGEST_FIGURE: f64 = 1e15;

#[derive(Clone, Copy)]
pub struct Field<'a> {
    /// The text without its quotes and padding. An empty field stands for the default.
    pub text: &'a str,
    pub offset: usize,
    pub is_quoted: bool,
}

/// The fields of one line, or of several.
#[derive(Clone)]
pub struct Fields<'a> {
    pub source: &'a Arc<Source>,
    pub all: Vec<Field<'a>>,
    /// The offset at which the last line's fields end.
    pub end: usize,
    /// The text after a `/`.
    pub comment: Option<&'a str>,
}

/// Reads a file line by line, and skips the lines that begin with `@!`.
#[derive(Clone)]
pub struct PsseLines<'a> {
    source: &'a Arc<Source>,
    offset: usize,
    /// The number of the last line that was taken, from 1.
    pub number: usize,
}

impl<'a> PsseLines<'a> {
    pub fn new(source: &'a Arc<Source>) -> Self {
        Self { source, offset: 0, number: 0 }
    }

    /// The next line, and its offset in the file.
    pub fn next_text(&mut self) -> Option<(&'a str, usize)> {
        loop {
            let (line, start) = (self.source.text[self.offset..].split_inclusive('\n').next()?, self.offset);
            (self.offset, self.number) = (start + line.len(), self.number + 1);
            if !line.trim_start().starts_with("@!") {
                // DOS ended its files with this mark.
                return Some((line.trim_end().trim_end_matches('\u{1a}'), start));
            }
        }
    }

    pub fn next_fields(&mut self) -> Result<Option<Fields<'a>>> {
        let Some(line) = self.next_text() else { return Ok(None) };
        // A name may hold a quote, as 'O'NEIL' does. In a name such as '12' BIRCH', only the comma after it shows where
        // it ends.
        let usual = self.split(line, |after| !after.starts_with(char::is_alphabetic));
        let ends_field = |after: &str| after.trim_start().chars().next().is_none_or(|next| ",/".contains(next));
        usual.or_else(|error| self.split(line, ends_field).map_err(|_| error)).map(Some)
    }

    /// Commas or spaces separate the fields. `closes` decides from the text after a quote whether that quote ends the
    /// field.
    fn split(&self, (line, start): (&'a str, usize), closes: fn(&str) -> bool) -> Result<Fields<'a>> {
        let (mut all, mut rest, mut awaits_field) = (Vec::new(), line, true);
        loop {
            rest = rest.trim_start();
            let offset = start + line.len() - rest.len();
            let (text, length, is_quoted) = match rest.chars().next() {
                None | Some('/') => {
                    return Ok(Fields { source: self.source, all, end: offset, comment: rest.strip_prefix('/') });
                }
                Some(',') => {
                    all.extend(awaits_field.then_some(Field { text: "", offset, is_quoted: false }));
                    (rest, awaits_field) = (&rest[1..], true);
                    continue;
                }
                Some(quote @ ('\'' | '"')) => {
                    let is_closing = |&at: &usize| at > 0 && closes(&rest[at + 1..]);
                    let unclosed = || match self.source.text[self.offset..].trim().is_empty() {
                        true => self.truncated_within("a quoted name"),
                        false => Place::within(self.source, offset).error("this quote is never closed").help(DAMAGED),
                    };
                    let end = rest.match_indices(quote).map(|(at, _)| at).find(is_closing).ok_or_else(unclosed)?;
                    (rest[1..end].trim(), end + 1, true)
                }
                Some(_) => {
                    let end =
                        rest.find(|letter: char| letter.is_whitespace() || ",/".contains(letter)).unwrap_or(rest.len());
                    (&rest[..end], end, false)
                }
            };
            all.push(Field { text, offset, is_quoted });
            (rest, awaits_field) = (&rest[length..], false);
        }
    }

    /// The fields of the next line that is not empty.
    pub fn next_nonempty(&mut self) -> Result<Option<Fields<'a>>> {
        loop {
            match self.next_fields()? {
                Some(fields) if fields.all.is_empty() => {}
                next => return Ok(next),
            }
        }
    }

    pub fn truncated_within(&self, within: &str) -> Error {
        truncated_within(self.source, within)
    }
}

/// The error for a file that ends `within` a record, a section or a statement.
pub fn truncated_within(source: &Arc<Source>, within: &str) -> Error {
    let end = Place::within(source, source.text.trim_end().len());
    end.error(format!("the file ends within {within}")).help("it may have been cut off: copy or save it again")
}

pub const DAMAGED: &str = "correct the line shown, or save the file again";

impl Field<'_> {
    pub fn as_number(&self) -> Option<f64> {
        // Fortran may write 1.0D-3.
        let number = self.text.parse().or_else(|_| self.text.replace(['D', 'd'], "e").parse::<f64>());
        number.ok().filter(|number| number.is_finite())
    }
}

impl<'a> Fields<'a> {
    pub fn text(&self, index: usize) -> &'a str {
        self.all.get(index).map_or("", |field| field.text)
    }

    pub fn error(&self, index: usize, message: impl Into<String>) -> Error {
        Place::within(self.source, self.all.get(index).map_or(self.end, |field| field.offset))
            .error(message)
            .help(DAMAGED)
    }

    /// The identifier of a generator or a circuit. The default is 1.
    pub fn identifier(&self, index: usize) -> String {
        Some(self.text(index)).filter(|text| !text.is_empty()).unwrap_or("1").to_uppercase()
    }
}

/// These fields hold text, and all others hold numbers.
const TEXT_FIELDS: [&str; 11] =
    ["NAME", "ARNAME", "LOADID", "SHNTID", "MACHID", "CKT", "RSETNAM", "TITLE1", "TITLE2", "M", "ID"];

pub struct NamedFields<'a> {
    /// There is one field for each of the `names`.
    fields: Fields<'a>,
    names: Vec<&'a str>,
}

impl<'a> NamedFields<'a> {
    /// Fields beyond the `names` are dropped, and missing fields take their defaults.
    pub fn new(mut fields: Fields<'a>, names: impl IntoIterator<Item = &'a str>) -> Self {
        let names = Vec::from_iter(names);
        fields.all.resize(names.len(), Field { text: "", offset: fields.end, is_quoted: false });
        Self { fields, names }
    }

    /// Refuses text where a number belongs, even in a field that is not used, since the record is then garbled.
    pub fn checked(self) -> Result<Self> {
        let is_wrong = |index: &usize| {
            let field = self.fields.all[*index];
            !TEXT_FIELDS.contains(&self.names[*index]) && !field.text.is_empty() && field.as_number().is_none()
        };
        match (0..self.names.len()).find(is_wrong) {
            Some(index) => {
                Err(self.fields.error(index, format!("`{}` stands where a number belongs", self.fields.text(index))))
            }
            None => Ok(self),
        }
    }

    /// Adds a further line of the same record.
    pub fn append(&mut self, line: Self) {
        self.fields.all.extend(line.fields.all);
        self.names.extend(line.names);
    }

    fn position(&self, name: &str) -> usize {
        // HYGOV has both an R and an r, while a .rawx file names its fields in small letters.
        let exact = self.names.iter().position(|&known| known == name);
        exact.or_else(|| self.names.iter().position(|known| known.eq_ignore_ascii_case(name))).unwrap_or(usize::MAX)
    }

    pub fn text(&self, name: &str) -> &'a str {
        self.fields.text(self.position(name))
    }

    /// A generator's identifier. The default is 1.
    pub fn identifier(&self, name: &str) -> String {
        self.fields.identifier(self.position(name))
    }

    pub fn error(&self, name: &str, message: impl Into<String>) -> Error {
        self.fields.error(self.position(name), message)
    }

    pub fn number(&self, name: &str, default: Option<f64>) -> Result<f64> {
        match self.fields.all.get(self.position(name)).filter(|field| !field.text.is_empty()) {
            Some(field) => field
                .as_number()
                .filter(|number| number.abs() < LARGEST_FIGURE)
                .ok_or_else(|| self.error(name, format!("{name} cannot be `{}`", field.text))),
            None => default.ok_or_else(|| self.error(name, format!("this record has no {name}"))),
        }
    }

    pub fn or_zero(&self, name: &str) -> Result<f64> {
        self.number(name, Some(0.0))
    }

    pub fn whole(&self, name: &str, default: Option<i64>) -> Result<i64> {
        let number = self.number(name, default.map(|default| default as f64))?;
        let refusal = || self.error(name, format!("{name} must be a whole number, not {number}"));
        (number.fract() == 0.0).then_some(number as i64).ok_or_else(refusal)
    }

    /// Reads a code from `least` to `most`. The default is 1.
    pub fn code(&self, name: &str, [least, most]: [i64; 2]) -> Result<i64> {
        let code = self.whole(name, Some(1))?;
        let refusal = || self.error(name, format!("{name} must be from {least} to {most}, not {code}"));
        (least..=most).contains(&code).then_some(code).ok_or_else(refusal)
    }
}
