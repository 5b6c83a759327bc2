//! The values that a caller has given for the options.

use std::ffi::OsString;
use std::fmt;
use std::sync::Arc;

use super::declaration::Declaration;
use crate::error::Error;
use crate::input::Setting;
use crate::numeric::Matrix;
use crate::output::outcome::Outcome;

/// The program gives only text and switches. Other callers give values as they are.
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
    /// What an earlier job has left.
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

    /// Says that `option` needs what is `wanted`, and this is something else.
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
