//! The tables of a network file, as an import gathers them.

use super::names::composed;
use super::node::{Node, Value};
use crate::error::Place;

#[derive(Default)]
pub struct ImportedTables {
    pub microgrids: Vec<Node>,
    pub lines: Vec<Node>,
    /// Each unit comes with the name of its microgrid.
    pub units: Vec<(String, Node)>,
    /// Pairs of names, if a file says which microgrids talk.
    pub links: Option<Vec<Node>>,
}

pub fn pair(key: &str, place: &Place, ends: [&str; 2]) -> Node {
    Node::new(key, place, Value::List(ends.map(|end| Node::new(key, place, Value::Text(composed(end)))).into()))
}

pub const LINE_KEYS: [&str; 2] = ["coefficient", "damping"];

/// Makes a `[[line]]` from a value for each of [`LINE_KEYS`], or `None` for its default.
pub fn line(place: &Place, ends: [&str; 2], values: [Option<Value>; 2]) -> Node {
    let entries = [pair("between", place, ends)]
        .into_iter()
        .chain(LINE_KEYS.into_iter().zip(values).filter_map(|(key, value)| Some(Node::new(key, place, value?))));
    Node::new("line", place, Value::Table(entries.collect()))
}

/// Makes a list of the numbers in one cell or attribute, as in `-0.5 0.7` or `[1, 2]`.
pub fn listed(key: &str, place: &Place, text: &str) -> Node {
    let items = text.split([' ', ',', ';', '[', ']']).filter(|item| !item.is_empty());
    Node::new(key, place, Value::List(items.map(|item| Node::new(key, place, Value::Word(item.into()))).collect()))
}
