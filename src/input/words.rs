//! Splits a flag's text at its marks, but not within a name of the network or within quotes.

use std::collections::HashSet;

use super::names::composed;
use super::node::Node;

/// A name has at most 250 bytes, and up to three times as many with its accents apart.
const LONGEST_NAME: usize = 750;

#[derive(Default)]
pub struct Splitter {
    names: HashSet<String>,
}

impl Splitter {
    pub fn of(root: &Node) -> Self {
        let tables =
            ["microgrid", "agent", "constraint"].into_iter().flat_map(|key| root.tables(key).unwrap_or_default());
        Self { names: tables.filter_map(|table| table.get("name")?.as_text()).map(composed).collect() }
    }

    /// Takes the next word off `text`, and the one of the `marks` that ends it. `None` is the end of the text.
    pub fn next<'a>(&self, text: &mut &'a str, marks: &str) -> (&'a str, Option<char>) {
        let whole = text.trim_start();
        let is_mark = |letter| marks.contains(letter);
        let ends = || whole.match_indices(is_mark).map(|(at, _)| at).chain([whole.len()]);
        let quoted = || {
            let quote = whole.chars().next().filter(|letter| ['"', '\''].contains(letter))?;
            let (word, rest) = whole[1..].split_once(quote)?;
            Some((word, rest.trim_start())).filter(|(_, rest)| rest.is_empty() || rest.starts_with(is_mark))
        };
        let is_name = |&end: &usize| self.names.contains(&composed(whole[..end].trim_end()));
        let split = |end: usize| (whole[..end].trim_end(), &whole[end..]);
        let named = ends().take_while(|&end| end <= LONGEST_NAME).filter(is_name).last().map(split);
        let (word, rest) = named.or_else(quoted).unwrap_or_else(|| split(ends().next().unwrap_or(0)));
        let mut rest = rest.chars();
        let mark = rest.next();
        *text = rest.as_str();
        (word, mark)
    }
}
