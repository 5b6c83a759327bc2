//! What is known of one option, and the values that a caller has given for the options.

use std::ffi::OsString;
use std::fmt;
use std::sync::Arc;

use crate::error::Error;
use crate::input::Setting;
use crate::numeric::Matrix;
use crate::output::outcome::Outcome;

#[derive(Clone, Copy)]
pub struct Declaration {
    /// The option's name, with `_` between its words.
    pub name: &'static str,
    /// The help text, as the lines of a doc comment.
    pub help: &'static [&'static str],
    /// The placeholder for the option's value in the help.
    pub value_name: &'static str,
    pub heading: Option<&'static str>,
    /// The default, as a user would write it.
    pub usual: Option<&'static str>,
    pub arity: Arity,
    /// The allowed words. The list is empty if the option is not limited to a set of words.
    pub choices: &'static [&'static str],
    /// The least and the greatest number allowed.
    pub range: [f64; 2],
    pub is_positional: bool,
    pub repetition: Repetition,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Arity {
    Switch,
    Optional,
    Required,
    Repeated,
}

/// How an option is recorded in `run.json`, whose command repeats a job from within its output folder.
#[derive(Clone, Copy)]
pub enum Repetition {
    AsGiven,
    /// The option is in `network.toml` already, or changes no result.
    LeftOut,
    /// The option is recorded as `.`, the output folder itself.
    Here,
    /// A file that the option names is copied into the folder. The function is true for words that are not file names.
    Copied(fn(&str) -> bool),
}

pub const fn takes(value_name: &'static str) -> Declaration {
    Declaration {
        name: "",
        help: &[],
        value_name,
        heading: None,
        usual: None,
        arity: Arity::Optional,
        choices: &[],
        range: [f64::MIN, f64::MAX],
        is_positional: false,
        repetition: Repetition::AsGiven,
    }
}

impl Declaration {
    /// A declaration that several structs share has its own description, and their fields have none.
    pub const fn of_field(self, name: &'static str, help: &'static [&'static str]) -> Self {
        Self { name, help: if help.is_empty() { self.help } else { help }, ..self }
    }

    pub const fn described(self, help: &'static [&'static str]) -> Self {
        Self { help, ..self }
    }

    pub const fn usually(self, usual: &'static str) -> Self {
        Self { usual: Some(usual), ..self }
    }

    pub const fn within(self, least: u64, most: u64) -> Self {
        Self { range: [least as f64, most as f64], ..self }
    }

    pub const fn positive(self) -> Self {
        Self { range: [f64::MIN_POSITIVE, f64::MAX], ..self }
    }

    pub const fn not_negative(self) -> Self {
        Self { range: [0.0, f64::MAX], ..self }
    }

    pub const fn under(self, heading: &'static str) -> Self {
        Self { heading: Some(heading), ..self }
    }

    pub const fn positional(self) -> Self {
        Self { is_positional: true, ..self }
    }

    pub const fn repeated(self, repetition: Repetition) -> Self {
        Self { repetition, ..self }
    }

    pub const fn unrecorded(self) -> Self {
        self.repeated(Repetition::LeftOut)
    }

    pub fn flag(&self) -> String {
        format!("--{}", self.name.replace('_', "-"))
    }

    pub fn description(&self) -> String {
        Self::joined(self.help)
    }

    /// Joins a doc comment's lines into text. Only an empty or indented line causes a line break.
    pub fn joined(lines: &[&str]) -> String {
        let mut text = String::new();
        for line in lines.iter().map(|line| line.strip_prefix(' ').unwrap_or(line)) {
            text += match line {
                "" => "\n\n",
                _ if line.starts_with(' ') => "\n",
                _ if text.is_empty() || text.ends_with('\n') => "",
                _ => " ",
            };
            text += line;
        }
        text
    }
}

/// An option's value. The command line gives only text and switches, while other callers give typed values.
#[derive(Clone)]
#[cfg_attr(not(feature = "python"), allow(dead_code))]
pub enum Given {
    Text(OsString),
    Switch,
    Whole(i128),
    Number(f64),
    Matrix(Arc<Matrix>),
    /// The text of a gain file.
    Gain(Arc<str>),
    Setting(Setting),
    /// The result of an earlier job.
    Outcome(Arc<Outcome>),
}

/// Each value with its option's name, in the order given.
#[derive(Clone, Default)]
pub struct Arguments(pub Vec<(&'static str, Given)>);

impl Arguments {
    pub fn of(&self, option: &Declaration) -> impl Iterator<Item = &Given> {
        self.0.iter().filter(|(name, _)| *name == option.name).map(|(_, given)| given)
    }
}

impl Given {
    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { text.to_str() } else { None }
    }

    /// The error for a value that `option` cannot take. `wanted` describes a valid value.
    pub fn refused(&self, option: &Declaration, wanted: &str) -> Error {
        Error::input(format!("{} cannot be `{self}`", option.flag())).help(format!("give {wanted}"))
    }
}

impl fmt::Display for Given {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Text(text) => text.display().fmt(f),
            Self::Switch => f.write_str("true"),
            Self::Whole(number) => number.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Matrix(_) => f.write_str("a matrix"),
            Self::Gain(_) => f.write_str("a gain"),
            Self::Setting(_) => f.write_str("a setting"),
            Self::Outcome(_) => f.write_str("a result"),
        }
    }
}
