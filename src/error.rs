//! The one error type: what went wrong, where, and what to do about it.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

pub type Result<T> = std::result::Result<T, Error>;

/// Text that a user wrote: a file, or one command-line flag.
#[derive(Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
}

/// A position in a [`Source`].
#[derive(Clone, Debug)]
pub struct Place {
    pub source: Arc<Source>,
    /// In bytes. A flag is short, and is quoted whole.
    pub offset: Option<usize>,
}

impl Place {
    pub fn flag(flag: &str, value: &str) -> Self {
        let source = Source { name: format!("{flag} {value}"), text: String::new() };
        Self { source: Arc::new(source), offset: None }
    }

    pub fn within(source: &Arc<Source>, offset: usize) -> Self {
        Self { source: source.clone(), offset: Some(offset) }
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        Error::input(message).at(self)
    }

    /// The number of the line, counted from 1.
    pub fn line(&self) -> usize {
        self.source.text.bytes().take(self.offset.unwrap_or(0)).filter(|&byte| byte == b'\n').count() + 1
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// Characters quoted on each side, since a gain file may be one long line.
        const CONTEXT: usize = 60;
        let Source { name, text } = &*self.source;
        let Some(offset) = self.offset else {
            return write!(f, "  --> {name}");
        };
        let offset = (0..=offset.min(text.len())).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0);
        let (before, after) = text.split_at(offset);
        let line = self.line();
        let left = before.rsplit('\n').next().unwrap_or("");
        let right = after.lines().next().unwrap_or("");
        let column = left.chars().count();
        let shown = column.min(CONTEXT);
        let quoted: String = (left.chars().skip(column - shown))
            .chain(right.chars().take(CONTEXT))
            .map(|c| if c.is_control() { ' ' } else { c })
            .collect();
        writeln!(f, "  --> {name}:{line}:{}", column + 1)?;
        write!(f, "   | {quoted}\n   | {:shown$}^", "")
    }
}

/// Why something could not be done. It prints with its place in a file and a remedy, where it has them.
#[derive(Debug)]
pub struct Error(Box<Details>);

/// Boxed, so that each `?` moves one pointer.
#[derive(Debug)]
struct Details {
    bad_input: bool,
    message: String,
    place: Option<Place>,
    help: Option<String>,
    /// A simulator's own error. Without the assertion, `catch_unwind` would refuse every error.
    cause: AssertUnwindSafe<Option<Box<dyn std::error::Error + Send + Sync>>>,
}

impl Error {
    fn new(bad_input: bool, message: String) -> Self {
        Self(Box::new(Details { bad_input, message, place: None, help: None, cause: AssertUnwindSafe(None) }))
    }

    /// The user asked for something that cannot be done.
    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(true, message.into())
    }

    /// The request was sound, but the job failed.
    pub(crate) fn failed(message: impl Into<String>) -> Self {
        Self::new(false, message.into())
    }

    pub(crate) fn at(mut self, place: &Place) -> Self {
        self.0.place = Some(place.clone());
        self
    }

    pub(crate) fn without_place(mut self) -> Self {
        self.0.place = None;
        self
    }

    pub(crate) fn help(mut self, remedy: impl Into<String>) -> Self {
        self.0.help = Some(remedy.into());
        self
    }

    pub(crate) fn caused_by(mut self, cause: Box<dyn std::error::Error + Send + Sync>) -> Self {
        self.0.cause.0 = Some(cause);
        self
    }

    /// Suggests the nearest of `known`, or lists them.
    pub(crate) fn choices<'a>(self, given: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        const LISTED: usize = 16;
        let known: Vec<&str> = known.into_iter().collect();
        let given: String = given.to_lowercase().chars().take(100).collect();
        let likeness = |name: &str| strsim::normalized_damerau_levenshtein(&given, &name.to_lowercase());
        let mut near = known.iter().filter(|name| likeness(name) > 0.7);
        if let (Some(name), None) = (near.next(), near.next()) {
            return self.help(format!("did you mean `{name}`?"));
        }
        let more = if known.len() > LISTED { ", …" } else { "" };
        self.help(format!("choose from {}{more}", known[..known.len().min(LISTED)].join(", ")))
    }

    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    /// Whether the cause lies in what was asked for, as opposed to a job that failed.
    pub fn is_bad_input(&self) -> bool {
        self.0.bad_input
    }

    pub(crate) fn exit_code(&self) -> u8 {
        if self.0.bad_input { 2 } else { 1 }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        if let Some(place) = &self.0.place {
            write!(f, "\n{place}")?;
        }
        if let Some(help) = &self.0.help {
            write!(f, "\n  help: {help}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.0.cause.as_deref()?)
    }
}
