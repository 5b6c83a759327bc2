//! Flags from the options that the jobs declare.

use std::ffi::OsString;
use std::marker::PhantomData;
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, value_parser};

use crate::error::Result;
use crate::input::Origin;
use crate::jobs::options::{Arguments, Arity, Declaration, Given, OptionField, declarations};

#[derive(Args)]
pub struct NetworkArgument {
    /// A network file, or the name of a built-in one: six, mixed, mesh, saadat, limited, platoon, inverters, one-area,
    /// two-area, valley, island, four-dg [default: six]
    network: Option<PathBuf>,
}

impl NetworkArgument {
    pub fn origin(self) -> Origin {
        self.network.map_or(Origin::Unnamed, Origin::Path)
    }
}

/// Adds the flags for `options` to a command, and the summary line and notes from `about` if it has both.
pub fn described(command: Command, about: &[&str], options: &[Declaration]) -> Command {
    let command = command.args(options.iter().map(flag));
    match Declaration::joined(about).split_once("\n\n") {
        Some((first, notes)) => command.about(first.to_string()).after_help(notes.to_string()),
        None => command,
    }
}

fn flag(option: &Declaration) -> Arg {
    let flag = Arg::new(option.name).help(option.description()).help_heading(option.heading);
    let flag = if option.is_positional { flag.required(true) } else { flag.long(option.name.replace('_', "-")) };
    let flag = match option.arity {
        Arity::Switch => return flag.action(ArgAction::SetTrue),
        Arity::Optional => flag.default_value(option.usual),
        Arity::Required => flag.required(true),
        Arity::Repeated => flag.action(ArgAction::Append),
    };
    let flag = flag.value_name(option.value_name).allow_negative_numbers(true);
    match option.choices {
        [] => flag.value_parser(value_parser!(OsString)),
        choices => flag.value_parser(PossibleValuesParser::new(choices)),
    }
}

pub fn given(options: &[Declaration], matches: &ArgMatches) -> Arguments {
    let mut arguments = Arguments::default();
    for option in options.iter().filter(|option| matches.value_source(option.name) == Some(ValueSource::CommandLine)) {
        for text in matches.get_raw(option.name).into_iter().flatten() {
            let given = if option.arity == Arity::Switch { Given::Switch } else { Given::Text(text.into()) };
            arguments.0.push((option.name, given));
        }
    }
    arguments
}

/// A group of options, for use in a command that is not a job.
pub struct Flags<T>(Arguments, PhantomData<T>);

impl<T: OptionField> Flags<T> {
    pub fn read(&self) -> Result<T> {
        self.0.read()
    }
}

impl<T: OptionField> FromArgMatches for Flags<T> {
    fn from_arg_matches(matches: &ArgMatches) -> clap::error::Result<Self> {
        Ok(Self(given(&declarations::<T>(), matches), PhantomData))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> clap::error::Result<()> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

impl<T: OptionField> Args for Flags<T> {
    fn augment_args(command: Command) -> Command {
        described(command, T::ABOUT, &declarations::<T>())
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}
