//! The types that the fields of a request can have.

use std::path::PathBuf;

use super::declaration::{Arguments, Arity, Declaration, Given, takes};
use crate::error::{Error, Result};
use crate::input::Setting;

/// One option, or a group of them.
pub trait OptionField: Sized {
    /// The doc comment of a group.
    const ABOUT: &'static [&'static str] = &[];

    fn declare(own: Declaration, all: &mut Vec<Declaration>);

    fn read(own: &Declaration, arguments: &Arguments) -> Result<Self>;
}

impl Arguments {
    pub fn read<T: OptionField>(&self) -> Result<T> {
        T::read(&takes(""), self)
    }
}

pub fn declarations<T: OptionField>() -> Vec<Declaration> {
    let mut all = Vec::new();
    T::declare(takes(""), &mut all);
    all
}

/// One value of an option.
pub trait Scalar: Sized {
    const CHOICES: &'static [&'static str] = &[];
    /// Whether one text may hold several values, separated by commas.
    const IS_SEPARABLE: bool = false;

    fn from_given(given: &Given, option: &Declaration) -> Result<Self>;
}

/// Declares a struct whose fields are options, or groups of them. A field's doc comment is its description.
macro_rules! options {
    (
        $(#[doc = $about:literal])*
        $visibility:vis struct $name:ident { $($(#[doc = $help:literal])* $field:ident: $type:ty $(= $form:expr)?,)* }
    ) => {
        $(#[doc = $about])*
        $visibility struct $name { $($(#[doc = $help])* pub $field: $type,)* }

        const _: () = {
            use $crate::jobs::options::{Arguments, Declaration, OptionField};

            const OWN: &[Declaration] =
                &[$([$($form,)? $crate::jobs::options::takes("")][0].of_field(stringify!($field), &[$($help),*])),*];

            impl OptionField for $name {
                const ABOUT: &'static [&'static str] = &[$($about),*];

                fn declare(_: Declaration, all: &mut Vec<Declaration>) {
                    let [$($field),*] = OWN else { return };
                    $(<$type>::declare(*$field, all);)*
                }

                fn read(_: &Declaration, arguments: &Arguments) -> $crate::error::Result<Self> {
                    let [$($field),*] = OWN else { unreachable!("there is one for each field") };
                    Ok(Self { $($field: OptionField::read($field, arguments)?,)* })
                }
            }
        };
    };
}
pub(crate) use options;

/// Lets an option take the values of a type by these names.
macro_rules! choices {
    ($type:ty { $($word:literal => $value:ident),* $(,)? }) => {
        impl $crate::jobs::options::Scalar for $type {
            const CHOICES: &'static [&'static str] = &[$($word),*];

            fn from_given(
                given: &$crate::jobs::options::Given,
                option: &$crate::jobs::options::Declaration,
            ) -> $crate::error::Result<Self> {
                match given.text() {
                    $(Some($word) => Ok(Self::$value),)*
                    _ => Err(given.refused(option, "").choices(&given.to_string(), [$($word),*])),
                }
            }
        }
    };
}
pub(crate) use choices;

/// An option with a default, for a job that must know whether the user gave the value explicitly.
pub struct Defaulted<T> {
    pub value: T,
    pub is_given: bool,
}

/// What was given for an option that takes one value, or else its default.
fn single(option: &Declaration, arguments: &Arguments) -> Result<Option<Given>> {
    match arguments.of(option).collect::<Vec<_>>()[..] {
        [] => Ok(option.usual.map(|usual| Given::Text(usual.into()))),
        [given] => Ok(Some(given.clone())),
        _ => Err(Error::input(format!("{} takes only one value", option.flag()))),
    }
}

impl<T: Scalar> OptionField for T {
    fn declare(own: Declaration, all: &mut Vec<Declaration>) {
        let arity = if own.usual.is_some() { Arity::Optional } else { Arity::Required };
        all.push(Declaration { arity, choices: T::CHOICES, ..own });
    }

    fn read(own: &Declaration, arguments: &Arguments) -> Result<Self> {
        Option::read(own, arguments)?.ok_or_else(|| Error::input(format!("this job needs {}", own.flag())))
    }
}

impl<T: Scalar> OptionField for Option<T> {
    fn declare(own: Declaration, all: &mut Vec<Declaration>) {
        all.push(Declaration { choices: T::CHOICES, ..own });
    }

    fn read(own: &Declaration, arguments: &Arguments) -> Result<Self> {
        single(own, arguments)?.map(|given| T::from_given(&given, own)).transpose()
    }
}

impl<T: Scalar> OptionField for Defaulted<T> {
    fn declare(own: Declaration, all: &mut Vec<Declaration>) {
        T::declare(own, all);
    }

    fn read(own: &Declaration, arguments: &Arguments) -> Result<Self> {
        Ok(Self { value: T::read(own, arguments)?, is_given: arguments.of(own).next().is_some() })
    }
}

impl<T: Scalar> OptionField for Vec<T> {
    fn declare(own: Declaration, all: &mut Vec<Declaration>) {
        all.push(Declaration { arity: Arity::Repeated, ..own });
    }

    fn read(own: &Declaration, arguments: &Arguments) -> Result<Self> {
        let separated = |given: &Given| match given.text().filter(|_| T::IS_SEPARABLE) {
            Some(text) => text.split(',').map(|part| Given::Text(part.into())).collect(),
            None => vec![given.clone()],
        };
        arguments.of(own).flat_map(separated).map(|given| T::from_given(&given, own)).collect()
    }
}

impl OptionField for bool {
    fn declare(own: Declaration, all: &mut Vec<Declaration>) {
        all.push(Declaration { arity: Arity::Switch, ..own });
    }

    fn read(own: &Declaration, arguments: &Arguments) -> Result<Self> {
        match single(own, arguments)? {
            None => Ok(false),
            Some(Given::Switch) => Ok(true),
            Some(other) => Err(other.refused(own, "true or false")),
        }
    }
}

impl Scalar for f64 {
    const IS_SEPARABLE: bool = true;

    fn from_given(given: &Given, option: &Declaration) -> Result<Self> {
        let [least, most] = option.range;
        let wanted = match least {
            0.0 => "a finite number, zero or more",
            f64::MIN_POSITIVE => "a finite number above zero",
            _ => "a finite number",
        };
        let number = match given {
            Given::Number(number) => Some(*number),
            Given::Whole(number) => Some(*number as f64),
            _ => given.text().and_then(|text| text.parse().ok()),
        };
        number.filter(|number| (least..=most).contains(number)).ok_or_else(|| given.refused(option, wanted))
    }
}

impl Scalar for u64 {
    fn from_given(given: &Given, option: &Declaration) -> Result<Self> {
        let [least, most] = option.range.map(|limit| limit as u64);
        let number = match given {
            Given::Whole(number) => u64::try_from(*number).ok(),
            // Above about 9e15 (2⁵³), a float may have been rounded.
            Given::Number(number) => (number.fract() == 0.0 && (0.0..9e15).contains(number)).then_some(*number as u64),
            _ => given.text().and_then(|text| text.parse().ok()),
        };
        let refusal = || given.refused(option, &format!("a whole number from {least} to {most}"));
        number.filter(|number| (least..=most).contains(number)).ok_or_else(refusal)
    }
}

impl Scalar for usize {
    fn from_given(given: &Given, option: &Declaration) -> Result<Self> {
        Ok(u64::from_given(given, option)?.try_into().unwrap_or(usize::MAX))
    }
}

impl Scalar for String {
    fn from_given(given: &Given, option: &Declaration) -> Result<Self> {
        let is_text = given.text().is_some() || matches!(given, Given::Whole(_) | Given::Number(_));
        is_text.then(|| given.to_string()).ok_or_else(|| given.refused(option, "text"))
    }
}

impl Scalar for PathBuf {
    fn from_given(given: &Given, option: &Declaration) -> Result<Self> {
        match given {
            Given::Text(path) if !path.is_empty() => Ok(path.into()),
            _ => Err(given.refused(option, "a path")),
        }
    }
}

impl Scalar for Setting {
    fn from_given(given: &Given, option: &Declaration) -> Result<Self> {
        match given {
            Given::Setting(setting) => Ok(setting.clone()),
            _ => String::from_given(given, option).map(Self::from),
        }
    }
}
