//! The tables of a network file, as an import gathers them.

use super::names::composed;
use super::node::{Node, Value};
use crate::error::Place;

#[derive(Default)]
pub struct Parts {
    pub microgrids: Vec<Node>,
    pub lines: Vec<Node>,
    /// Pairs of names, if a file says which microgrids talk.
    pub links: Option<Vec<Node>>,
}

pub fn pair(key: &str, place: &Place, ends: [&str; 2]) -> Node {
    Node::new(key, place, Value::List(ends.map(|end| Node::new(key, place, Value::Text(composed(end)))).into()))
}

pub fn line(place: &Place, ends: [&str; 2], coefficient: Option<Value>) -> Node {
    let entries = [pair("between", place, ends)]
        .into_iter()
        .chain(coefficient.map(|value| Node::new("coefficient", place, value)));
    Node::new("line", place, Value::Table(entries.collect()))
}
