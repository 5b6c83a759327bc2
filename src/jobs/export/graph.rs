//! The tie-lines and links, as GraphML and as DOT.

use std::collections::BTreeMap;

use askama::Template;

use crate::input::NetworkFile;

#[derive(Template)]
#[template(path = "jobs/export/network.graphml", escape = "html")]
pub struct GraphMl<'a> {
    keys: BTreeMap<String, &'static str>,
    nodes: Vec<(&'a str, Vec<(String, String)>)>,
    /// A tie-line has a coefficient, and a link has none.
    edges: Vec<([&'a str; 2], Option<f64>)>,
}

pub fn graph_of(file: &NetworkFile) -> GraphMl<'_> {
    let structure = &file.scenario.structure;
    let nodes: Vec<_> = structure
        .names
        .all()
        .iter()
        .map(String::as_str)
        .zip(file.microgrid_settings().chain(std::iter::repeat(Vec::new())))
        .collect();
    let kind = |key: &str| if ["profile", "state_weights"].contains(&key) { "string" } else { "double" };
    let links = structure.linked_pairs();
    let edges = file
        .scenario
        .lines
        .iter()
        .copied()
        .zip(file.coefficients().map(Some))
        .chain(links.into_iter().map(|link| (link, None)));
    GraphMl {
        keys: nodes.iter().flat_map(|node| &node.1).map(|(key, _)| (key.clone(), kind(key))).collect(),
        nodes,
        edges: edges.map(|(ends, coefficient)| (ends.map(|agent| structure.name(agent)), coefficient)).collect(),
    }
}

pub fn to_dot(graph: &GraphMl) -> String {
    let quoted = |name: &str| format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""));
    let nodes = graph.nodes.iter().map(|(name, _)| format!("  {};\n", quoted(name)));
    let edges = graph.edges.iter().map(|([a, b], coefficient)| {
        let look = coefficient.map_or("kind=link, style=dashed, color=blue".into(), |value| {
            format!("kind=line, penwidth=3, coefficient=\"{value}\"")
        });
        format!("  {} -- {} [{look}];\n", quoted(a), quoted(b))
    });
    format!("graph {{\n{}}}\n", nodes.chain(edges).collect::<String>())
}
