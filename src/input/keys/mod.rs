//! Every key of a network file, with its meaning. The readers refuse all others, and the manual's reference is made from these.

/// The lines of its doc comment, of which the first is a heading; and each key with the lines of its own.
#[cfg(test)]
pub type KeyTable = (&'static [&'static str], &'static [(&'static str, &'static [&'static str])]);

/// Makes a list of names for each table, and for the manual `DESCRIBED`.
macro_rules! keys {
    ($($(#[doc = $about:literal])+ $table:ident { $($(#[doc = $meaning:literal])+ $key:ident,)* })+) => {
        $(
            $(#[doc = $about])+
            pub const $table: [&str; <[&str]>::len(&[$(stringify!($key)),*])] = [$(stringify!($key)),*];
        )+

        #[cfg(test)]
        pub const DESCRIBED: &[$crate::input::keys::KeyTable] = &[$((&[$($about),+], &[$((stringify!($key), &[$($meaning),+])),*])),+];
    };
}

pub mod ac;
pub mod faults;
pub mod gain;
pub mod network;
pub mod plant;
pub mod site;
