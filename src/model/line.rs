//! Tie-lines.

use std::collections::BTreeSet;

use petgraph::unionfind::UnionFind;

use crate::numeric::sort_by;

pub const STRONGEST_EACH: usize = 2;

#[derive(Clone, Copy, Debug)]
pub struct Line {
    /// A positive flow leaves the first end.
    pub ends: [usize; 2],
    /// The coefficient and the damping are in MW/Hz.
    pub coefficient: f64,
    pub damping: f64,
}

/// The ends of the [`STRONGEST_EACH`] lines of each of `count` microgrids, and of the strongest that join the rest.
pub fn strongest_lines(lines: &[Line], count: usize) -> BTreeSet<[usize; 2]> {
    let (mut lines, mut joined, mut stronger) = (lines.to_vec(), UnionFind::new(count), vec![0; count]);
    sort_by(&mut lines, |a, b| b.coefficient.total_cmp(&a.coefficient));
    let is_strong = |ends: &[usize; 2]| {
        ends.iter().for_each(|&end| stronger[end] += 1);
        joined.union(ends[0], ends[1]) || ends.iter().any(|&end| stronger[end] <= STRONGEST_EACH)
    };
    lines.iter().map(|line| line.ends).filter(is_strong).collect()
}
