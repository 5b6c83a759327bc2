//! A drawing of the network: tie-lines in grey, and each link as an arrow with its traffic.

use askama::Template;

use serde::{Deserialize, Serialize};

use super::format::{bytes, count};
use crate::model::{Scenario, strongest_lines};
use crate::network::{MessageKind, Route, Traffic};
use crate::numeric::sort_by;

const WIDTH: f64 = 1080.0;
const TALLEST: f64 = 560.0;
const MARGIN: f64 = 70.0;
/// How far both directions of a link bow apart, as a share of its length.
const BEND: f64 = 0.3;
/// Beyond these a drawing tells nothing.
const MOST_AGENTS: usize = 120;
const MOST_LINKS: usize = 600;
const MOST_LABELS: usize = 24;
/// In lines for each microgrid.
const DENSEST: usize = 3;
/// The width and height of one in a label.
const LETTER: [f64; 2] = [7.0, 15.0];

type Position = nalgebra::Vector2<f64>;

#[derive(Clone, Debug, Template, Serialize, Deserialize)]
#[template(path = "output/map.svg", escape = "html")]
pub struct Map {
    height: f64,
    radius: f64,
    font_size: f64,
    nodes: Vec<Marker>,
    lines: Vec<String>,
    links: Vec<Arrow>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Marker {
    name: String,
    x: f64,
    y: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Arrow {
    path: String,
    faulty: bool,
    title: String,
    label: String,
    x: f64,
    y: f64,
}

/// One direction of a link, with what the map says of it.
pub struct DrawnLink {
    pub ends: [usize; 2],
    pub is_faulty: bool,
    /// On hovering, and beside it if there is room.
    pub details: String,
    pub label: String,
}

/// The tie-lines that a drawing shows. Where they are too dense for that, as in a reduced case, only the strongest.
pub fn drawn_lines(scenario: &Scenario) -> Vec<[usize; 2]> {
    match scenario.microgrids.as_ref().filter(|microgrids| microgrids.lines.len() > DENSEST * microgrids.areas.len()) {
        Some(microgrids) => strongest_lines(&microgrids.lines, microgrids.areas.len()).into_iter().collect(),
        None => scenario.lines.clone(),
    }
}

/// What holds the agents together in a drawing.
pub fn drawn_edges(scenario: &Scenario) -> Vec<[usize; 2]> {
    if scenario.lines.is_empty() { scenario.structure.links().collect() } else { drawn_lines(scenario) }
}

impl Map {
    pub fn of_traffic(scenario: &Scenario, traffic: &Traffic) -> Option<Self> {
        let drawn = |route: &Route| {
            let (counts, is_faulty) = (&route.counts, route.counts.dropped() > 0);
            let (sent, dropped) = (count(counts.sent), count(counts.dropped()));
            Some(DrawnLink {
                ends: [route.from?, route.to?],
                is_faulty,
                details: format!("{sent} sent, {dropped} dropped, {}", bytes(counts.bytes as f64)),
                label: if is_faulty { format!("{dropped} of {sent} lost") } else { format!("{sent} sent") },
            })
        };
        Self::new(
            scenario,
            traffic.routes.iter().filter(|route| route.kind == MessageKind::State).filter_map(drawn).collect(),
        )
    }

    pub fn new(scenario: &Scenario, routes: Vec<DrawnLink>) -> Option<Self> {
        let structure = &scenario.structure;
        if structure.subsystems.len() > MOST_AGENTS || routes.len() > MOST_LINKS {
            return None;
        }
        let edges = drawn_edges(scenario);
        let points = positions(structure.subsystems.len(), &edges);
        let (low, high) =
            points.iter().fold((points[0], points[0]), |(low, high), point| (low.inf(point), high.sup(point)));
        let extent = high - low;
        let unit = ((WIDTH - 2.0 * MARGIN) / extent.x).min((TALLEST - 2.0 * MARGIN) / extent.y).min(190.0);
        let longest =
            routes.iter().map(|route| (points[route.ends[0]] - points[route.ends[1]]).norm()).fold(1.0, f64::max);
        // The longest link bows to both sides, and has its labels beyond that.
        let height = (extent.y * unit + 2.0 * MARGIN).max(longest * unit * BEND + MARGIN).round();
        let place = |point: &Position| {
            ((point - (low + high) / 2.0) * unit + Position::new(WIDTH, height) / 2.0).map(f64::round)
        };
        let points: Vec<Position> = points.iter().map(place).collect();
        let radius = (unit * 0.2).clamp(5.0, 25.0).round();
        let labelled = routes.len() <= MOST_LABELS && unit > 100.0;
        let node =
            |(agent, point): (usize, &Position)| Marker { name: structure.name(agent).into(), x: point.x, y: point.y };
        let line = |&[a, b]: &[usize; 2]| format!("M{} {}L{} {}", points[a].x, points[a].y, points[b].x, points[b].y);
        let mut links: Vec<Arrow> =
            routes.into_iter().map(|route| arrow(scenario, route, &points, radius, labelled)).collect();
        thin_labels(&mut links, &points, radius, Position::new(WIDTH, height) / 2.0);
        Some(Self {
            height,
            radius,
            font_size: (radius * 0.6).clamp(7.0, 14.0).round(),
            nodes: points.iter().enumerate().map(node).collect(),
            lines: drawn_lines(scenario).iter().map(line).collect(),
            links,
        })
    }
}

fn arrow(scenario: &Scenario, route: DrawnLink, points: &[Position], radius: f64, labelled: bool) -> Arrow {
    let [from, to] = route.ends;
    let along = points[to] - points[from];
    let middle = points[from] + along / 2.0;
    let aside = Position::new(along.y, -along.x);
    let bend = middle + aside * BEND;
    let [start, end] = [from, to].map(|agent| points[agent] + (bend - points[agent]).normalize() * (radius + 2.0));
    let label_at = (start + end) / 4.0 + bend / 2.0 + aside.normalize() * 13.0;
    let names = [from, to].map(|agent| scenario.structure.name(agent));
    Arrow {
        path: format!("M{:.0} {:.0}Q{:.0} {:.0} {:.0} {:.0}", start.x, start.y, bend.x, bend.y, end.x, end.y),
        faulty: route.is_faulty,
        title: format!("{} → {}: {}", names[0], names[1], route.details),
        label: if labelled { route.label } else { String::new() },
        x: label_at.x.round(),
        y: (label_at.y + 4.0).round(),
    }
}

/// Takes away each label that would lie on a node or on another. Those of faulty links come first, and then the outer ones.
fn thin_labels(arrows: &mut [Arrow], nodes: &[Position], radius: f64, centre: Position) {
    let middle = |arrow: &Arrow| Position::new(arrow.x, arrow.y - 4.0);
    let mut order: Vec<usize> = (0..arrows.len()).filter(|&index| !arrows[index].label.is_empty()).collect();
    let rank = |&index: &usize| (arrows[index].faulty, (middle(&arrows[index]) - centre).norm() as u32);
    sort_by(&mut order, |a, b| rank(b).cmp(&rank(a)));
    // Each with half its width and height.
    let mut taken: Vec<[Position; 2]> = nodes.iter().map(|&node| [node, Position::repeat(radius)]).collect();
    for index in order {
        let arrow = &mut arrows[index];
        let (at, reach) = (middle(arrow), Position::new(LETTER[0] * arrow.label.len() as f64, LETTER[1]) / 2.0);
        if taken.iter().any(|[other, other_reach]| (at - other).abs() < reach + other_reach) {
            arrow.label.clear();
        } else {
            taken.push([at, reach]);
        }
    }
}

/// Points whose distances follow the hops between them, by stress majorisation, turned to lie flat.
pub fn positions(count: usize, edges: &[[usize; 2]]) -> Vec<Position> {
    let graph = {
        let mut graph =
            petgraph::graph::UnGraph::<(), ()>::from_edges(edges.iter().map(|&[a, b]| (a as u32, b as u32)));
        (graph.node_count()..count).for_each(|_| _ = graph.add_node(()));
        graph
    };
    let reached: Vec<_> =
        graph.node_indices().map(|node| petgraph::algo::dijkstra(&graph, node, None, |_| 1usize)).collect();
    let apart = reached.iter().flat_map(|hops| hops.values()).max().map_or(1.0, |&most| most as f64 / 2.0 + 1.0);
    let hops = nalgebra::DMatrix::from_fn(count, count, |i, j| {
        reached[i].get(&petgraph::graph::NodeIndex::new(j)).map_or(apart, |&hops| hops as f64)
    });
    // Two far nodes give a start that is already untangled; the ripple separates twins.
    let first = hops.column(0).imax();
    let second = hops.column(first).imax();
    let third = (0..count).max_by_key(|&i| hops[(i, first)].min(hops[(i, second)]) as usize).unwrap_or(0);
    let start = |i: usize| {
        let ripple = Position::new((i as f64 * 2.4).cos(), (i as f64 * 2.4).sin()) * 0.05;
        Position::new(hops[(i, first)] - hops[(i, second)], hops[(i, third)]) / 2.0 + ripple
    };
    let mut points: Vec<Position> = (0..count).map(start).collect();
    for _ in 0..(200_000 / count.pow(2)).clamp(200, 1000) * usize::from(count > 1) {
        for i in 0..count {
            let (mut sum, mut total) = (Position::zeros(), 0.0);
            for j in (0..count).filter(|&j| j != i) {
                let away = (points[i] - points[j]).try_normalize(1e-12).unwrap_or(Position::x());
                sum += (points[j] + away * hops[(i, j)]) / hops[(i, j)].powi(2);
                total += hops[(i, j)].powi(-2);
            }
            points[i] = sum / total;
        }
    }
    let longest = (points[first.max(second)] - points[first.min(second)]).try_normalize(1e-12).unwrap_or(Position::x());
    let height = |axis: &Position| {
        let heights = nalgebra::DVector::from_iterator(count, points.iter().map(|point| axis.perp(point)));
        heights.max() - heights.min()
    };
    let turns = (-6..=6).map(|step| nalgebra::Rotation2::new(f64::from(step) * 15f64.to_radians()) * longest);
    let axis = turns.min_by(|a, b| height(a).total_cmp(&height(b))).unwrap_or(longest);
    // The last of a chain's sag would take very long to pull out.
    let is_chain = hops.max() == (count - 1) as f64 && apart > 1.0;
    points.iter().map(|point| Position::new(point.dot(&axis), if is_chain { 0.0 } else { axis.perp(point) })).collect()
}
