//! Reads microgrids and lines from GraphML, as NetworkX, yEd and `tieline export` write it.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use roxmltree::{Document, Node as Element};
use toml::de::DeValue;

use super::keys::network::PROFILE;
use super::names::composed;
use super::node::{Node, Value};
use super::parts::{ImportedTables, LINE_KEYS, line, listed, pair};
use super::source::admit_settings;
use super::tables::headings::folded;
use super::tables::records::is_misspelt;
use crate::error::{Place, Result, Source};
use crate::model::COORDINATOR;

const NAMING_KEYS: [&str; 2] = ["name", "label"];
/// `kind` is `line` or `link`. On a line, `link` says whether its ends also talk.
const EDGE_KEYS: [&str; 4] = ["coefficient", "damping", "kind", "link"];
/// The parser recurses, so deeper nesting could overflow the stack.
const DEEPEST: i64 = 64;

pub fn read(source: &Arc<Source>, parts: &mut ImportedTables) -> Result<()> {
    let lead = source.text.len() - source.text.trim_start().len();
    let document = parse(source, lead)?;
    let graph = Drawing::new(&document, source, lead);
    graph.check_unused_keys()?;
    let names = graph.names()?;
    for element in graph.elements("node") {
        parts.microgrids.push(graph.microgrid(element, &names[graph.attribute(element, "id")?]));
    }
    graph.add_edges(&names, parts)
}

/// Parses the text from byte `lead` on.
fn parse(source: &Arc<Source>, lead: usize) -> Result<Document<'_>> {
    admit_settings(&source.name, source.text.len())?;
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
    Document::parse(&source.text[lead..]).map_err(|cause| {
        let offset: usize =
            source.text[lead..].split_inclusive('\n').take(cause.pos().row as usize - 1).map(str::len).sum();
        Place::within(source, lead + offset)
            .error(format!("this is not valid XML: {cause}"))
            .help("export the graph again")
    })
}

struct Drawing<'a> {
    document: &'a Document<'a>,
    source: &'a Arc<Source>,
    lead: usize,
    /// The name of each key that has one, by its id.
    keys: HashMap<&'a str, String>,
    /// The default values, by the kind of element and the key's name.
    defaults: HashMap<(&'a str, String), &'a str>,
}

fn is(element: Element, name: &str) -> bool {
    element.tag_name().name() == name
}

impl<'a> Drawing<'a> {
    fn new(document: &'a Document<'a>, source: &'a Arc<Source>, lead: usize) -> Self {
        let (mut keys, mut defaults) = (HashMap::new(), HashMap::new());
        for key in document.descendants().filter(|&element| is(element, "key")) {
            let Some(id) = key.attribute("id").filter(|_| !key.has_attribute("yfiles.type")) else { continue };
            let name = folded(key.attribute("attr.name").unwrap_or(id));
            let default = key.children().find(|&child| is(child, "default")).and_then(|child| child.text());
            for kind in ["node", "edge"]
                .into_iter()
                .filter(|&kind| key.attribute("for").is_none_or(|of| [kind, "all"].contains(&of)))
            {
                defaults.extend(default.map(|text| ((kind, name.clone()), text)));
            }
            keys.insert(id, name);
        }
        Self { document, source, lead, keys, defaults }
    }

    fn elements(&self, name: &'static str) -> impl Iterator<Item = Element<'a, 'a>> + use<'a> {
        self.document.descendants().filter(move |&element| is(element, name))
    }

    fn place(&self, element: Element) -> Place {
        Place::within(self.source, self.lead + element.range().start)
    }

    fn attribute(&self, element: Element<'a, 'a>, name: &str) -> Result<&'a str> {
        let missing = || self.place(element).error(format!("this element has no `{name}`")).help("add it");
        element.attribute(name).ok_or_else(missing)
    }

    /// Returns an element's data with their keys' names. A key that is not declared goes by its id.
    fn data(&self, element: Element<'a, 'a>) -> impl Iterator<Item = (String, &'a str, Element<'a, 'a>)> {
        element.children().filter(|&child| is(child, "data")).filter_map(|datum| {
            let id = datum.attribute("key")?;
            let text = datum.text().map(str::trim).filter(|text| !text.is_empty())?;
            Some((self.keys.get(id).cloned().unwrap_or_else(|| folded(id)), text, datum))
        })
    }

    /// An element's datum with this name, or its default.
    fn datum(&self, element: Element<'a, 'a>, wanted: &str) -> Option<&'a str> {
        let own = self.data(element).find(|(name, ..)| name == wanted).map(|(_, text, _)| text);
        let default = || self.defaults.get(&(element.tag_name().name(), wanted.into())).map(|text| text.trim());
        own.or_else(default).filter(|text| !text.is_empty())
    }

    /// Returns the datum if it is one of `values`. With any other value, the key must mean something else in this file.
    fn choice(&self, edge: Element<'a, 'a>, key: &str, values: &[&'static str]) -> Option<&'static str> {
        let given = self.datum(edge, key)?;
        let found = values.iter().copied().find(|value| value.eq_ignore_ascii_case(given));
        if found.is_none() {
            let (name, first, second) = (&self.source.name, values[0], values[1]);
            tracing::warn!("in {name}, an edge's `{key}` is not used, since it is neither `{first}` nor `{second}`");
        }
        found
    }

    /// Refuses a key that looks misspelt, and warns of others that are not used.
    fn check_unused_keys(&self) -> Result<()> {
        let of_nodes: Vec<&str> = NAMING_KEYS.into_iter().chain(["profile"]).chain(PROFILE).collect();
        for (kind, known) in [("node", &of_nodes[..]), ("edge", &EDGE_KEYS[..])] {
            let root = self.document.root_element();
            let defaulted = self.defaults.keys().filter(|key| key.0 == kind).map(|key| (key.1.clone(), root));
            let given =
                self.elements(kind).flat_map(|element| self.data(element)).map(|(name, _, datum)| (name, datum));
            let mut unused = BTreeSet::new();
            for (name, element) in given.chain(defaulted).filter(|(name, _)| !known.contains(&&name[..])) {
                if unused.insert(name.clone()) && is_misspelt(&name, known) {
                    let error = self.place(element).error(format!("unknown key `{name}`"));
                    return Err(error.choices(&name, known.iter().copied()));
                }
            }
            if !unused.is_empty() {
                let hint = if unused.contains("weight") { "; a line's strength is its `coefficient`" } else { "" };
                let listed = Vec::from_iter(unused).join("`, `");
                tracing::warn!("in {}, the {kind}s' `{listed}` is not used{hint}", self.source.name);
            }
        }
        if let Some(element) = self.elements("hyperedge").next() {
            return Err(self.place(element).error("a hyperedge cannot be a line").help("draw an edge for each line"));
        }
        Ok(())
    }

    /// Returns the name of each node by its id. Nodes with the same label are told apart by their ids.
    fn names(&self) -> Result<HashMap<&'a str, String>> {
        let mut labels = Vec::new();
        let mut uses = HashMap::from([(COORDINATOR.to_string(), 1)]);
        for node in self.elements("node") {
            let id = self.attribute(node, "id")?;
            let drawn = node.children().filter(|&child| is(child, "data")).flat_map(|datum| datum.descendants());
            let mut drawn = drawn.filter(|&part| is(part, "NodeLabel")).filter_map(|label| label.text()).map(str::trim);
            let label =
                NAMING_KEYS.iter().find_map(|key| self.datum(node, key)).or(drawn.find(|text| !text.is_empty()));
            let label = label.map_or(id.into(), |label| label.split_whitespace().collect::<Vec<_>>().join(" "));
            *uses.entry(composed(&label)).or_default() += 1;
            labels.push((node, id, composed(&label)));
        }
        let (mut names, mut renamed) = (HashMap::new(), Vec::new());
        for (node, id, label) in labels {
            let mut name = label.clone();
            if uses[&label] > 1 {
                while uses.contains_key(&name) {
                    name = format!("{name}-{}", composed(id));
                }
                uses.insert(name.clone(), 1);
                renamed.push(name.clone());
            }
            if names.insert(id, name).is_some() {
                return Err(self.place(node).error(format!("two nodes have the id `{id}`")).help("give each its own"));
            }
        }
        if !renamed.is_empty() {
            renamed.truncate(8);
            tracing::warn!(
                "nodes whose label is repeated, or is `{COORDINATOR}`, have their ids added to it: {}",
                renamed.join(", ")
            );
        }
        Ok(names)
    }

    fn microgrid(&self, node: Element<'a, 'a>, name: &str) -> Node {
        let place = self.place(node);
        let setting = |key: &str| {
            let text = self.datum(node, key)?;
            // Units are a list of tables, written as in a network file.
            Some(match (key, (key == "unit").then(|| DeValue::parse(text))) {
                ("state_weights", _) => listed(key, &place, text),
                (_, Some(Ok(units))) => Node::from_toml(key.into(), &units, 0, &|_| place.clone()),
                _ => Node::new(key, &place, Value::Word(text.into())),
            })
        };
        let settings = ["profile"].into_iter().chain(PROFILE).filter_map(setting);
        let entries = [Node::new("name", &place, Value::Text(name.into()))].into_iter().chain(settings);
        Node::new("microgrid", &place, Value::Table(entries.collect()))
    }

    fn is_directed(edge: Element) -> bool {
        let usual = edge.parent().and_then(|graph| graph.attribute("edgedefault")) == Some("directed");
        edge.attribute("directed").map_or(usual, |flag| flag == "true" || flag == "1")
    }

    fn add_edges(&self, names: &HashMap<&str, String>, parts: &mut ImportedTables) -> Result<()> {
        // The directed edges whose opposite has not yet come, each with its coefficient.
        let mut unpaired: HashMap<[&str; 2], Vec<Option<&str>>> = HashMap::new();
        let (mut joined, mut links, mut talking) = (HashSet::new(), Vec::new(), HashSet::new());
        let mut says_who_talks = false;
        for edge in self.elements("edge") {
            let place = self.place(edge);
            let ends = [self.attribute(edge, "source")?, self.attribute(edge, "target")?];
            let [from, to] = ends.map(|id| names.get(id).map_or(id, String::as_str));
            let either_way = [from.min(to), from.max(to)];
            if from == to {
                tracing::warn!("an edge joins `{from}` to itself, and is left out");
                continue;
            }
            let kind = self.choice(edge, "kind", &["line", "link"]);
            let coefficient = self.datum(edge, "coefficient");
            // A program that keeps one edge for each pair merges a line and its link.
            let is_line = kind != Some("link") || coefficient.is_some();
            let is_link =
                self.choice(edge, "link", &["true", "false", "1", "0"]).map(|flag| ["true", "1"].contains(&flag));
            says_who_talks |= kind == Some("link") || is_link.is_some();
            if (kind == Some("link") || is_link == Some(true)) && talking.insert(either_way) {
                links.push(pair("links", &place, [from, to]));
            }
            if !is_line {
                continue;
            }
            if Self::is_directed(edge) {
                let opposites = unpaired.entry([to, from]).or_default();
                let number = |text: Option<&str>| text.map(|text| text.parse::<f64>().ok());
                if let Some(same) = opposites.iter().position(|&other| number(other) == number(coefficient)) {
                    opposites.swap_remove(same);
                    continue;
                }
                if !opposites.is_empty() {
                    let message =
                        format!("the two directions between `{from}` and `{to}` differ in their `coefficient`");
                    return Err(place.error(message).help("a line has one: make them equal, or keep one edge"));
                }
                unpaired.entry([from, to]).or_default().push(coefficient);
            }
            if !joined.insert(either_way) && kind.is_none() {
                tracing::warn!("{} has parallel edges; each is a line, and they add up", self.source.name);
            }
            let values = LINE_KEYS.map(|key| self.datum(edge, key).map(|text| Value::Word(text.into())));
            parts.lines.push(line(&place, [from, to], values));
        }
        if says_who_talks && talking != joined {
            parts.links.get_or_insert_default().extend(links);
        }
        Ok(())
    }
}
