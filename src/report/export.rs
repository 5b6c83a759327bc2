//! The outcome of `export`: the model and its graph in other programs' formats.

use std::collections::BTreeMap;

use askama::Template;
use nalgebra::DMatrix;
use serde_json::json;

use super::arrays::{self, Array};
use super::page::Page;
use super::{Folder, Outcome};
use crate::analysis::Model;
use crate::error::{Error, Result};
use crate::scenario::{Gain, Scenario};

const CONVENTION: &str = "x(t+1) = A x + B u + G w, with u = -K x, cost x'Qx + u'Ru, and W the covariance of G w";

#[derive(Template)]
#[template(path = "network.graphml", escape = "html")]
struct GraphMl<'a> {
    keys: BTreeMap<String, &'static str>,
    nodes: Vec<(&'a str, Vec<(String, String)>)>,
    /// A tie-line has a coefficient, and a link has none.
    edges: Vec<([&'a str; 2], Option<f64>)>,
}

/// `plots` is a page whose charts are wanted as SVG files.
pub fn exported(scenario: &Scenario, gain: &Gain, plots: Option<&Page>, folder: &Folder) -> Result<Outcome> {
    let (mut outcome, mut written) = (Outcome::new("export", scenario), Vec::new());
    let mut write = |name: &str, bytes: &[u8]| folder.create(name, bytes).map(|_| written.push(name.to_string()));
    let failed = |cause: &dyn std::fmt::Display| Error::failed(format!("cannot export: {cause}"));
    if scenario.plant.states() <= Model::MOST_STATES {
        let arrays = model(scenario, gain)?;
        write("model.npz", &arrays::npz(&arrays).map_err(|cause| failed(&cause))?)?;
        write("model.mat", &arrays::mat(&arrays))?;
    } else {
        tracing::warn!("the matrices are left out: they are dense, and take up to {} states", Model::MOST_STATES);
    }
    let graph = graph(scenario);
    write("network.graphml", graph.render().map_err(|cause| failed(&cause))?.as_bytes())?;
    write("network.dot", dot(&graph).as_bytes())?;
    write("gain.json", gain.to_json(&scenario.structure).as_bytes())?;
    for (number, (title, svg)) in (1..).zip(plots.map(Page::pictures).unwrap_or_default()) {
        let words: Vec<_> =
            title.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).take(6).collect();
        write(&format!("{number}-{}.svg", words.join("-").to_lowercase()), svg.as_bytes())?;
    }
    outcome.page.verdict = format!("Wrote {}.", written.join(", "));
    outcome.add(json!({ "cost": null, "risk": null, "files": written }));
    outcome.mind_limits(scenario);
    Ok(outcome)
}

fn model(scenario: &Scenario, gain: &Gain) -> Result<Vec<(&'static str, Array)>> {
    let plant = scenario.plant.stored()?;
    let (states, kept) = (plant.states(), plant.independent_states());
    let [a, b, g] = [&plant.a, &plant.b, &plant.g].map(|matrix| matrix.to_dense());
    let weights = plant.cost.factors.transpose().times(&plant.cost.factors).to_dense();
    let (q, r) = (
        weights.view((0, 0), (states, states)).into_owned(),
        weights.view((states, states), (b.ncols(), b.ncols())).into_owned(),
    );
    let scaled = g.map_with_location(|_, channel, value| value * plant.noise[channel].std);
    let (w, k, mask) = (&scaled * scaled.transpose(), gain.to_dense(&scenario.structure), scenario.structure.mask());
    // x = T x_reduced: the tie flow that is left out of each island is minus the sum of the others.
    let is_summed = |state: usize, other: usize| {
        plant.conserved.iter().any(|group| group.last() == Some(&state) && group.contains(&other))
    };
    let t = DMatrix::from_fn(states, kept.len(), |state, column| {
        if state == kept[column] {
            1.0
        } else if is_summed(state, kept[column]) {
            -1.0
        } else {
            0.0
        }
    });
    let matrices = [
        ("A_reduced", a.select_rows(&kept) * &t),
        ("B_reduced", b.select_rows(&kept)),
        ("Q_reduced", t.transpose() * &q * &t),
        ("W_reduced", w.select_rows(&kept).select_columns(&kept)),
        ("K_reduced", &k * &t),
        ("mask", DMatrix::from_fn(k.nrows(), states, |input, state| f64::from(mask[input].contains(&state)))),
        ("dt", DMatrix::repeat(1, 1, scenario.dt)),
    ];
    let texts = [
        ("state_names", plant.labels[..states].to_vec()),
        ("reduced_state_names", kept.iter().map(|&state| plant.labels[state].clone()).collect()),
        ("input_names", plant.labels[states..states + k.nrows()].to_vec()),
        ("convention", vec![CONVENTION.into()]),
    ];
    let matrices =
        [("A", a), ("B", b), ("G", g), ("Q", q), ("R", r), ("W", w), ("K", k), ("T", t)].into_iter().chain(matrices);
    Ok(matrices
        .map(|(name, matrix)| (name, Array::Matrix(matrix)))
        .chain(texts.map(|(name, texts)| (name, Array::Texts(texts))))
        .collect())
}

fn graph(scenario: &Scenario) -> GraphMl<'_> {
    let structure = &scenario.structure;
    let nodes: Vec<_> = structure
        .names
        .all()
        .iter()
        .map(String::as_str)
        .zip(scenario.microgrid_settings().chain(std::iter::repeat(Vec::new())))
        .collect();
    let kind = |key: &str| if ["profile", "state_weights"].contains(&key) { "string" } else { "double" };
    let links = structure.linked_pairs();
    let edges = scenario
        .lines
        .iter()
        .copied()
        .zip(scenario.coefficients().map(Some))
        .chain(links.into_iter().map(|link| (link, None)));
    GraphMl {
        keys: nodes.iter().flat_map(|node| &node.1).map(|(key, _)| (key.clone(), kind(key))).collect(),
        nodes,
        edges: edges.map(|(ends, coefficient)| (ends.map(|agent| structure.name(agent)), coefficient)).collect(),
    }
}

fn dot(graph: &GraphMl) -> String {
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
