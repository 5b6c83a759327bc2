//! A drawing of the network: tie-lines in grey, and each link as an arrow with its traffic.

use askama::Template;

use serde::{Deserialize, Serialize};

use super::format::{bytes, count};
use super::placement::{Position, positions, push_apart};
use crate::model::{Scenario, strongest_lines};
use crate::network::{MessageKind, Route, Traffic};
use crate::numeric::sort_by;

const WIDTH: f64 = 1080.0;
/// The greatest height of a usual drawing, and of a dense one.
const TALLEST: [f64; 2] = [560.0, 900.0];
const MARGIN: f64 = 70.0;
/// How far both directions of a link bow apart, as a share of its length.
const BEND: f64 = 0.3;
/// A drawing with more agents or more links than these would tell nothing.
const MOST_AGENTS: usize = 120;
const MOST_LINKS: usize = 600;
/// With more directed links than this, a drawing is dense: links get no labels, and opposite links share one line.
const MOST_LABELS: usize = 24;
/// The radius of a node in a dense drawing, whose name stands beside it.
const DOT_RADIUS: f64 = 5.0;
/// With more lines than this for each microgrid, only the strongest are drawn.
const DENSEST: usize = 3;
/// The width and the height of a letter in a label.
const LETTER: [f64; 2] = [7.0, 15.0];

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
    /// The offset from the node's centre to that of its name, or `None` if the name has found no room.
    #[serde(default = "in_the_centre")]
    name_offset: Option<[f64; 2]>,
}

fn in_the_centre() -> Option<[f64; 2]> {
    Some([0.0; 2])
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Arrow {
    path: String,
    faulty: bool,
    #[serde(default)]
    is_both_ways: bool,
    title: String,
    label: String,
    x: f64,
    y: f64,
}

/// One direction of a link, with what the map says of it.
pub struct DrawnLink {
    pub ends: [usize; 2],
    pub is_faulty: bool,
    /// The details show on hovering, and the label beside the link if there is room.
    pub details: String,
    pub label: String,
}

/// The tie-lines that a drawing shows. Where they are too dense for that, as in a reduced case, only the strongest.
pub fn drawn_lines(scenario: &Scenario) -> Vec<[usize; 2]> {
    let (lines, agents) = (scenario.plant.lines(), scenario.structure.subsystems.len());
    if lines.len() > DENSEST * agents {
        strongest_lines(lines, agents).into_iter().collect()
    } else {
        scenario.lines.clone()
    }
}

/// The edges that decide the layout: the tie-lines, or the links if there is no tie-line.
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
        let is_dense = routes.len() > MOST_LABELS && points.len() > MOST_LABELS / 2;
        let unit = ((WIDTH - 2.0 * MARGIN) / extent.x)
            .min((TALLEST[usize::from(is_dense)] - 2.0 * MARGIN) / extent.y)
            .min(190.0);
        let longest =
            routes.iter().map(|route| (points[route.ends[0]] - points[route.ends[1]]).norm()).fold(1.0, f64::max);
        // The longest link bows to both sides, and has its labels beyond that.
        let height = (extent.y * unit + 2.0 * MARGIN).max(longest * unit * BEND + MARGIN).round();
        let place = |point: &Position| {
            ((point - (low + high) / 2.0) * unit + Position::new(WIDTH, height) / 2.0).map(f64::round)
        };
        let mut points: Vec<Position> = points.iter().map(place).collect();
        if is_dense {
            push_apart(&mut points, Position::new(WIDTH, height));
        }
        let radius = if is_dense { DOT_RADIUS } else { (unit * 0.2).clamp(5.0, 25.0).round() };
        let labelled = routes.len() <= MOST_LABELS && unit > 100.0;
        let node = |(agent, point): (usize, &Position)| Marker {
            name: structure.name(agent).into(),
            x: point.x,
            y: point.y,
            name_offset: in_the_centre(),
        };
        let mut nodes: Vec<Marker> = points.iter().enumerate().map(node).collect();
        let line = |&[a, b]: &[usize; 2]| format!("M{} {}L{} {}", points[a].x, points[a].y, points[b].x, points[b].y);
        let mut links: Vec<Arrow> = if is_dense {
            place_names(&mut nodes, &edges);
            straight_lines(scenario, &routes, &points)
        } else {
            routes.into_iter().map(|route| arrow(scenario, route, &points, radius, labelled)).collect()
        };
        thin_labels(&mut links, &points, radius, Position::new(WIDTH, height) / 2.0);
        Some(Self {
            height,
            radius,
            font_size: (radius * 0.6).clamp(12.0, 14.0).round(),
            nodes,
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
        is_both_ways: false,
        title: format!("{} → {}: {}", names[0], names[1], route.details),
        label: if labelled { route.label } else { String::new() },
        x: label_at.x.round(),
        y: (label_at.y + 4.0).round(),
    }
}

/// Draws one line for each pair of agents that talk. Only a link in one direction keeps its arrow's head.
fn straight_lines(scenario: &Scenario, routes: &[DrawnLink], points: &[Position]) -> Vec<Arrow> {
    let line = |route: &DrawnLink| {
        let [from, to] = route.ends;
        let back = routes.iter().find(|other| other.ends == [to, from]);
        let end = points[to] + (points[from] - points[to]).cap_magnitude(DOT_RADIUS + 2.0);
        let title = |route: &DrawnLink| {
            format!("{}: {}", route.ends.map(|end| scenario.structure.name(end)).join(" → "), route.details)
        };
        (back.is_none() || from < to).then(|| Arrow {
            path: format!("M{} {}L{:.0} {:.0}", points[from].x, points[from].y, end.x, end.y),
            faulty: route.is_faulty || back.is_some_and(|back| back.is_faulty),
            is_both_ways: back.is_some(),
            title: Vec::from_iter([route].into_iter().chain(back).map(title)).join("; "),
            label: String::new(),
            x: 0.0,
            y: 0.0,
        })
    };
    routes.iter().filter_map(line).collect()
}

/// Puts each name on the side of its node that faces away from its neighbours, or on the next side that has room.
fn place_names(nodes: &mut [Marker], edges: &[[usize; 2]]) {
    let points = Vec::from_iter(nodes.iter().map(|node| Position::new(node.x, node.y)));
    let mut taken = Vec::from_iter(points.iter().map(|&point| [point, Position::repeat(DOT_RADIUS)]));
    for (index, node) in nodes.iter_mut().enumerate() {
        let neighbours =
            edges.iter().filter(|ends| ends.contains(&index)).map(|ends| points[ends[0] + ends[1] - index]);
        let towards = Vec::from_iter(neighbours.filter_map(|other| (other - points[index]).try_normalize(1e-9)));
        let reach = Position::new(LETTER[0] * node.name.chars().count() as f64, LETTER[1]) / 2.0;
        let mut sides = vec![Position::y(), -Position::y(), Position::x(), -Position::x()];
        let crowding = |side: &Position| towards.iter().map(|toward| toward.dot(side)).fold(-1.0, f64::max);
        sort_by(&mut sides, |a, b| crowding(a).total_cmp(&crowding(b)));
        let mut offsets = sides.into_iter().map(|side| side.component_mul(&reach.add_scalar(DOT_RADIUS + 2.0)));
        let offset = offsets.find(|offset| !overlaps(&taken, [points[index] + offset, reach]));
        taken.extend(offset.map(|offset| [points[index] + offset, reach]));
        node.name_offset = offset.map(|offset| [offset.x.round(), offset.y.round()]);
    }
}

/// Each box is given as its centre and its half-size.
fn overlaps(taken: &[[Position; 2]], [at, reach]: [Position; 2]) -> bool {
    taken.iter().any(|[other, other_reach]| (at - other).abs() < reach + other_reach)
}

/// Removes each label that would overlap a node or a label. Faulty links' labels have priority, then outer ones.
fn thin_labels(arrows: &mut [Arrow], nodes: &[Position], radius: f64, centre: Position) {
    let middle = |arrow: &Arrow| Position::new(arrow.x, arrow.y - 4.0);
    let mut order: Vec<usize> = (0..arrows.len()).filter(|&index| !arrows[index].label.is_empty()).collect();
    let rank = |&index: &usize| (arrows[index].faulty, (middle(&arrows[index]) - centre).norm() as u32);
    sort_by(&mut order, |a, b| rank(b).cmp(&rank(a)));
    let mut taken: Vec<[Position; 2]> = nodes.iter().map(|&node| [node, Position::repeat(radius)]).collect();
    for index in order {
        let arrow = &mut arrows[index];
        let (at, reach) = (middle(arrow), Position::new(LETTER[0] * arrow.label.len() as f64, LETTER[1]) / 2.0);
        if overlaps(&taken, [at, reach]) {
            arrow.label.clear();
        } else {
            taken.push([at, reach]);
        }
    }
}
