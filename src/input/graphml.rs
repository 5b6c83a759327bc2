//! Reads microgrids and lines from GraphML, as NetworkX, yEd and `tieline export` write it.

use std::collections::HashMap;
use std::sync::Arc;

use roxmltree::Document;

use super::node::{Node, Value};
use super::parts::{Parts, line};
use super::sections::profile;
use crate::error::{Place, Result, Source};

/// The parser recurses.
const DEEPEST: i64 = 64;

pub fn read(source: &Arc<Source>, parts: &mut Parts) -> Result<()> {
    let start = Place::within(source, 0);
    let mut depths = source.text.split('<').skip(1).scan(0, |depth, tag| {
        let is_empty = tag.starts_with(['?', '!'])
            || tag
                .split('>')
                .next()
                .is_some_and(|inside| inside.ends_with('/') && inside.matches(['"', '\'']).count() % 2 == 0);
        *depth = (*depth + if tag.starts_with('/') { -1 } else { i64::from(!is_empty) }).max(0);
        Some(*depth)
    });
    if depths.any(|depth| depth > DEEPEST) {
        return Err(start
            .error(format!("this file nests more than {DEEPEST} elements deep"))
            .help("export a plain graph"));
    }
    let lead = source.text.len() - source.text.trim_start().len();
    let document = Document::parse(&source.text[lead..]).map_err(|cause| {
        let offset: usize =
            source.text[lead..].split_inclusive('\n').take(cause.pos().row as usize - 1).map(str::len).sum();
        Place::within(source, lead + offset)
            .error(format!("this is not valid XML: {cause}"))
            .help("export the graph again")
    })?;
    let elements = |name: &'static str| document.descendants().filter(move |element| element.tag_name().name() == name);
    let place = |element: roxmltree::Node| Place::within(source, lead + element.range().start);
    let attribute = |element: roxmltree::Node<'_, '_>, name: &str| {
        element
            .attribute(name)
            .map(String::from)
            .ok_or_else(|| place(element).error(format!("this element has no `{name}`")).help("add it"))
    };
    let keys: HashMap<_, _> = elements("key").filter_map(|key| Some((key.attribute("id")?, key))).collect();
    // An element's datum with this name, or its default.
    let datum = |element: roxmltree::Node, wanted: &str| {
        let is_wanted = |key: &roxmltree::Node| {
            key.attribute("attr.name").is_some_and(|name| name.trim().eq_ignore_ascii_case(wanted))
        };
        let own =
            element.children().find(|data| data.attribute("key").and_then(|id| keys.get(id)).is_some_and(is_wanted));
        let applies = |key: &&roxmltree::Node| {
            is_wanted(key) && [None, Some("all"), Some(element.tag_name().name())].contains(&key.attribute("for"))
        };
        let text = own
            .and_then(|data| data.text())
            .or_else(|| keys.values().find(applies)?.children().find(|child| child.has_tag_name("default"))?.text());
        text.map(|text| text.trim().to_string()).filter(|text| !text.is_empty())
    };
    let mut names = HashMap::new();
    for element in elements("node") {
        let (id, at) = (attribute(element, "id")?, place(element));
        let name = datum(element, "name").or_else(|| datum(element, "label")).unwrap_or(id.clone());
        let setting = |key: &str| {
            let words = datum(element, key)?;
            let items = words
                .split([' ', ',', '[', ']'])
                .filter(|word| !word.is_empty())
                .map(|word| Node::new(key, &at, Value::Word(word.into())));
            Some(Node::new(
                key,
                &at,
                if key == "state_weights" { Value::List(items.collect()) } else { Value::Word(words.clone()) },
            ))
        };
        let entries = [Node::new("name", &at, Value::Text(name.clone()))]
            .into_iter()
            .chain(["profile"].into_iter().chain(profile::KEYS).filter_map(setting));
        parts.microgrids.push(Node::new("microgrid", &at, Value::Table(entries.collect())));
        names.insert(id, name);
    }
    let edges: Vec<_> = elements("edge").filter(|&edge| datum(edge, "kind").as_deref() != Some("link")).collect();
    if edges.iter().any(|&edge| datum(edge, "coefficient").is_none() && datum(edge, "weight").is_some()) {
        tracing::warn!("the edges' `weight` is not used; a line's strength is its `coefficient`");
    }
    for edge in edges {
        let ends = [attribute(edge, "source")?, attribute(edge, "target")?];
        parts.lines.push(line(
            &place(edge),
            ends.each_ref().map(|id| names.get(id).unwrap_or(id).as_str()),
            datum(edge, "coefficient").map(Value::Word),
        ));
    }
    Ok(())
}
