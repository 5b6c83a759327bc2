//! The flow on each tie-line, of which the plant's state has only each microgrid's sum.
//!
//! The sums give the flows on a spanning forest exactly. Each further line, a chord, closes a loop, and its flow is
//! integrated from the frequencies at its ends.

use std::rc::Rc;

use super::state::Groups;
use crate::model::{Microgrids, TIE_FLOW};
use crate::numeric::{Beside, Floats, Lanes, PACK, Pack, Simd};

pub struct FlowPaths {
    /// Of every line.
    ends: Vec<[usize; 2]>,
    /// Each with its coefficient, per tick.
    chords: Vec<(usize, f64)>,
    /// From the leaves inward.
    branches: Vec<Branch>,
}

struct Branch {
    line: usize,
    outer: usize,
    inner: usize,
    /// 1 if the line's first end is the outer one, and otherwise −1.
    sign: f64,
}

impl FlowPaths {
    pub fn new(microgrids: &Microgrids, open: &[usize], dt: f64) -> Self {
        let ends: Vec<[usize; 2]> = microgrids.lines.iter().map(|line| line.ends).collect();
        let mut is_chord: Vec<bool> = (0..ends.len()).map(|line| !open.contains(&line)).collect();
        let mut lines_at = vec![Vec::new(); microgrids.areas.len()];
        for line in (0..ends.len()).filter(|&line| is_chord[line]) {
            ends[line].iter().for_each(|&end| lines_at[end].push(line));
        }
        let (mut branches, mut is_reached) = (Vec::new(), vec![false; lines_at.len()]);
        for root in 0..lines_at.len() {
            let mut waiting = Vec::from_iter((!std::mem::replace(&mut is_reached[root], true)).then_some(root));
            while let Some(inner) = waiting.pop() {
                for &line in &lines_at[inner] {
                    let (outer, sign) =
                        if ends[line][1] == inner { (ends[line][0], 1.0) } else { (ends[line][1], -1.0) };
                    if !std::mem::replace(&mut is_reached[outer], true) {
                        is_chord[line] = false;
                        branches.push(Branch { line, outer, inner, sign });
                        waiting.push(outer);
                    }
                }
            }
        }
        branches.reverse();
        let chords =
            (0..ends.len()).filter(|&line| is_chord[line]).map(|line| (line, microgrids.lines[line].coefficient * dt));
        Self { chords: chords.collect(), ends, branches }
    }

    pub fn has_chords(&self) -> bool {
        !self.chords.is_empty()
    }
}

pub struct LineFlows {
    chunks: usize,
    /// A row for each line.
    pub flows: Lanes,
    /// For each microgrid, the mean of Δf over the tick.
    pub means: Lanes,
    /// For each microgrid, what is left of its export.
    unexplained: Vec<Pack>,
}

impl LineFlows {
    pub fn new(paths: &FlowPaths, microgrids: usize, lanes: usize) -> Self {
        Self {
            chunks: lanes.div_ceil(PACK),
            flows: Lanes::zeros(paths.ends.len(), lanes),
            means: Lanes::zeros(microgrids, lanes),
            unexplained: vec![Pack::default(); microgrids],
        }
    }

    /// Brings the forest's flows up to date with the `states`.
    #[inline(always)]
    pub fn settle<S: Simd>(&mut self, simd: S, paths: &FlowPaths, groups: &Groups, states: &[Rc<Lanes>]) {
        for chunk in 0..self.chunks {
            let (flows, left) = (self.flows.chunk_mut(chunk), &mut self.unexplained[..]);
            for (left, &group) in left.iter_mut().beside(&groups.measured) {
                *left = states[group].chunk(chunk)[TIE_FLOW];
            }
            for &(line, _) in &paths.chords {
                let (flow, [first, second]) = (Floats::of(simd, &flows[line]), paths.ends[line]);
                left[first] = (Floats::of(simd, &left[first]) - flow).pack();
                left[second] = (Floats::of(simd, &left[second]) + flow).pack();
            }
            for &Branch { line, outer, inner, sign } in &paths.branches {
                let export = Floats::of(simd, &left[outer]);
                flows[line] = (export * sign).pack();
                left[inner] = (Floats::of(simd, &left[inner]) + export).pack();
            }
        }
    }

    /// Moves the chords' flows on by a tick, and uses up the means.
    #[inline(always)]
    pub fn advance<S: Simd>(&mut self, simd: S, paths: &FlowPaths) {
        for chunk in 0..self.chunks {
            let (flows, means) = (self.flows.chunk_mut(chunk), self.means.chunk_mut(chunk));
            for &(line, coefficient) in &paths.chords {
                let [first, second] = paths.ends[line];
                let difference = Floats::of(simd, &means[first]) - Floats::of(simd, &means[second]);
                flows[line] = difference.scale_add(coefficient, Floats::of(simd, &flows[line])).pack();
            }
            means.fill(Pack::default());
        }
    }

    /// Drops the settled flows on the `open` lines to zero, and takes them out of the tie flows at their ends.
    pub fn open(&mut self, open: &[usize], paths: &FlowPaths, groups: &Groups, states: &mut [Rc<Lanes>]) {
        for (&line, lane) in open.iter().flat_map(|line| (0..self.chunks * PACK).map(move |lane| (line, lane))) {
            let flow = self.flows.get(line, lane);
            self.flows.set(line, lane, 0.0);
            for (end, export) in paths.ends[line].into_iter().zip([flow, -flow]) {
                let measured = Rc::make_mut(&mut states[groups.measured[end]]);
                measured.set(TIE_FLOW, lane, measured.get(TIE_FLOW, lane) - export);
            }
        }
    }
}
