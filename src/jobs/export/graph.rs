//! The tie-lines and links, as GraphML and as DOT.

use std::collections::{BTreeMap, BTreeSet};

use askama::Template;

use crate::input::NetworkFile;

#[derive(Template)]
#[template(path = "jobs/export/network.graphml", escape = "html")]
pub struct GraphMl<'a> {
    keys: BTreeMap<String, &'static str>,
    nodes: Vec<(&'a str, Vec<(String, String)>)>,
    /// Each pair of agents has one edge, since many programs keep no more.
    edges: Vec<Edge<'a>>,
}

struct Edge<'a> {
    ends: [&'a str; 2],
    /// The sum over all tie-lines between the two ends.
    coefficient: Option<f64>,
    damping: f64,
    is_link: bool,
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
    let is_text = |key: &str| {
        nodes.iter().flat_map(|node| &node.1).any(|(other, value)| other == key && value.parse::<f64>().is_err())
    };
    let kind = |key: &str| if key == "profile" || is_text(key) { "string" } else { "double" };
    let (mut edges, mut positions) = (Vec::new(), BTreeMap::new());
    let lines = file.scenario.plant.lines().iter().map(|line| (line.ends, Some(line)));
    for ([a, b], line) in lines.chain(structure.linked_pairs().into_iter().map(|link| (link, None))) {
        let position = *positions.entry([a.min(b), a.max(b)]).or_insert(edges.len());
        if position == edges.len() {
            edges.push(Edge {
                ends: [a, b].map(|agent| structure.name(agent)),
                coefficient: None,
                damping: 0.0,
                is_link: false,
            });
        }
        let edge = &mut edges[position];
        match line {
            Some(line) => {
                (edge.coefficient, edge.damping) =
                    (Some(edge.coefficient.unwrap_or(0.0) + line.coefficient), edge.damping + line.damping)
            }
            None => edge.is_link = true,
        }
    }
    let keys: BTreeSet<&String> = nodes.iter().flat_map(|node| &node.1).map(|(key, _)| key).collect();
    let keys = keys.into_iter().map(|key| (key.clone(), kind(key))).collect();
    GraphMl { keys, nodes, edges }
}

pub fn to_dot(graph: &GraphMl) -> String {
    let quoted = |name: &str| format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""));
    let nodes = graph.nodes.iter().map(|(name, _)| format!("  {};\n", quoted(name)));
    let edges = graph.edges.iter().flat_map(|Edge { ends: [a, b], coefficient, is_link, .. }| {
        let line = coefficient.map(|value| format!("kind=line, penwidth=3, coefficient=\"{value}\""));
        let link = is_link.then(|| "kind=link, style=dashed, color=blue".into());
        line.into_iter().chain(link).map(|look| format!("  {} -- {} [{look}];\n", quoted(a), quoted(b)))
    });
    format!("graph {{\n{}}}\n", nodes.chain(edges).collect::<String>())
}
