//! Names as users write them.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::node::Node;
use crate::error::{Place, Result};
use crate::model::{COORDINATOR, Names};

/// Writes each accented letter as one character. Some systems save it as two, which look the same.
pub fn composed(name: &str) -> String {
    if name.is_ascii() { name.into() } else { name.nfc().collect() }
}

/// The first two of `names` that differ only in case or in Unicode form, in words, and the position of the second.
pub fn look_alike<'a>(names: &[&'a str]) -> Option<(String, usize)> {
    let mut seen = HashMap::new();
    names.iter().enumerate().find_map(|(position, &name)| {
        let first: &'a str = seen.entry(composed(name).to_lowercase()).or_insert(name);
        let how = if composed(first) == composed(name) { "their Unicode form" } else { "case" };
        (first != name).then(|| (format!("the names `{first}` and `{name}` differ only in {how}"), position))
    })
}

/// Adds and looks up names, with errors that say where they were written.
pub trait NameReader {
    fn add(&mut self, name: &str, place: &Place) -> Result<()>;

    fn find(&self, name: &str, place: &Place) -> Result<usize>;

    fn read(&self, node: &Node) -> Result<usize>;

    /// Reads the names of two different agents.
    fn read_pair(&self, node: &Node) -> Result<[usize; 2]>;
}

impl NameReader for Names {
    fn add(&mut self, name: &str, place: &Place) -> Result<()> {
        if name.trim().is_empty() || name.len() > 250 || name.contains(char::is_control) || name == COORDINATOR {
            let help = format!("use up to 250 bytes of printable text other than `{COORDINATOR}`");
            return Err(place.error(format!("{name:?} cannot be a name")).help(help));
        }
        if !self.push(name) {
            return Err(place.error(format!("duplicate name `{name}`")).help("give each its own name"));
        }

        Ok(())
    }

    fn find(&self, name: &str, place: &Place) -> Result<usize> {
        let alike = || {
            let name = composed(name);
            self.position(&name).or_else(|| self.all().iter().position(|known| composed(known) == name))
        };
        self.position(name).or_else(alike).ok_or_else(|| {
            place.error(format!("unknown name `{name}`")).choices(name, self.all().iter().map(String::as_str))
        })
    }

    fn read(&self, node: &Node) -> Result<usize> {
        self.find(node.text()?, &node.place)
    }

    fn read_pair(&self, node: &Node) -> Result<[usize; 2]> {
        let wanted = "two names: [\"mg1\", \"mg2\"] in a file, or mg1:mg2 in a flag";
        let [first, second] = node.list(wanted)? else {
            return Err(node.expected(wanted));
        };
        let pair = [self.read(first)?, self.read(second)?];
        if pair[0] == pair[1] {
            let message = format!("`{}` is joined to itself (a self-loop)", self.all()[pair[0]]);
            return Err(node.error(message).help("name two different ends"));
        }
        Ok(pair)
    }
}
