//! Where the nodes of a drawing lie.

/// The room in pixels that a name needs between two nodes, and between a node and the edge.
const LEAST_DISTANCE: f64 = 44.0;
const BORDER: f64 = 35.0;

pub type Position = nalgebra::Vector2<f64>;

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
    // A chain is laid flat directly, since the iteration would take very long to straighten it.
    let is_chain = hops.max() == (count - 1) as f64 && apart > 1.0;
    points.iter().map(|point| Position::new(point.dot(&axis), if is_chain { 0.0 } else { axis.perp(point) })).collect()
}

/// Moves the points apart until each has room for its name, as far as a drawing of this `size` allows.
pub fn push_apart(points: &mut [Position], size: Position) {
    let border = Position::repeat(BORDER);
    for _ in 0..50 {
        for own in 0..points.len() {
            let push = |other: &Position| {
                let away = points[own] - other;
                away.try_normalize(1e-9)
                    .map_or(away, |direction| direction * (LEAST_DISTANCE - away.norm()).max(0.0) / 2.0)
            };
            points[own] = (points[own] + points.iter().map(push).sum::<Position>()).sup(&border).inf(&(size - border));
        }
    }
    points.iter_mut().for_each(|point| *point = point.map(f64::round));
}
