//! The tables of a network file, as an import gathers them.

use super::node::{Node, Value};
use crate::error::Place;

#[derive(Default)]
pub struct Parts {
    pub microgrids: Vec<Node>,
    pub lines: Vec<Node>,
}

pub fn line(place: &Place, ends: [&str; 2], coefficient: Option<Value>) -> Node {
    let between = Value::List(ends.map(|end| Node::new("between", place, Value::Text(end.into()))).into());
    let entries = [Node::new("between", place, between)]
        .into_iter()
        .chain(coefficient.map(|value| Node::new("coefficient", place, value)));
    Node::new("line", place, Value::Table(entries.collect()))
}
