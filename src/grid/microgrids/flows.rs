//! The flow on each tie-line, of which the plant's state has only each microgrid's sum.
//!
//! The sums give the flows on a spanning forest exactly. Each further line, a chord, closes a loop, and its flow is
//! integrated from the frequencies at its ends.

use std::rc::Rc;

use crate::grid::state::StateGroups;
use crate::model::Microgrids;
use crate::model::slot::TIE_FLOW;
use crate::numeric::{Beside, Floats, Lanes, PACK, Pack, Simd, compiled_for_scalar};

pub struct FlowPaths {
    /// The ends of every line, open or closed.
    ends: Vec<[usize; 2]>,
    /// Each chord's line, and its coefficient times the length of a tick.
    chords: Vec<(usize, f64)>,
    /// The branches of the forest, from the leaves inward.
    branches: Vec<Branch>,
    roots: Vec<usize>,
}

struct Branch {
    line: usize,
    outer: usize,
    inner: usize,
    /// The sign is 1 if the line's first end is the outer one, and otherwise −1.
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
        let (mut branches, mut roots, mut is_reached) = (Vec::new(), Vec::new(), vec![false; lines_at.len()]);
        for root in 0..lines_at.len() {
            let mut waiting = Vec::from_iter((!std::mem::replace(&mut is_reached[root], true)).then_some(root));
            roots.extend(waiting.first().copied());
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
        Self { chords: chords.collect(), ends, branches, roots }
    }

    pub fn has_chords(&self) -> bool {
        !self.chords.is_empty()
    }
}

/// Each list has a pack for each chunk, microgrid by microgrid or chord by chord.
pub struct LineFlows {
    chunks: usize,
    /// The flow on each line that is or was a chord.
    flows: Vec<Vec<Pack>>,
    /// The mean of Δf over the tick.
    pub means: Vec<Pack>,
    /// What a microgrid's outer lines bring in. It is zero except during [`Self::visit`].
    inflows: Vec<Pack>,
}

impl LineFlows {
    pub fn new(paths: &FlowPaths, microgrids: usize, lanes: usize) -> Self {
        let chunks = lanes.div_ceil(PACK);
        let packs = |count: usize| vec![Pack::default(); count * chunks];
        let mut flows = vec![Vec::new(); paths.ends.len()];
        paths.chords.iter().for_each(|&(line, _)| flows[line] = packs(1));
        Self { chunks, flows, means: packs(microgrids), inflows: packs(microgrids) }
    }

    /// Calls `take` with each closed line, each chunk, and the flow that these `states` give it.
    #[inline(always)]
    pub fn visit<S: Simd>(
        &mut self,
        simd: S,
        paths: &FlowPaths,
        (groups, states): (&StateGroups, &[Rc<Lanes>]),
        mut take: impl FnMut(usize, usize, Floats<S>),
    ) {
        let (chunks, inflows) = (self.chunks, &mut self.inflows[..]);
        for &(line, _) in &paths.chords {
            let [first, second] = paths.ends[line].map(|end| end * chunks);
            for (chunk, flow) in self.flows[line].iter().enumerate() {
                let flow = Floats::of(simd, flow);
                inflows[first + chunk] = (Floats::of(simd, &inflows[first + chunk]) - flow).pack();
                inflows[second + chunk] = (Floats::of(simd, &inflows[second + chunk]) + flow).pack();
                take(line, chunk, flow);
            }
        }
        for &Branch { line, outer, inner, sign } in &paths.branches {
            let measured = &*states[groups.measured[outer]];
            for chunk in 0..chunks {
                let inflow = std::mem::take(&mut inflows[outer * chunks + chunk]);
                let export = Floats::of(simd, &measured.chunk(chunk)[TIE_FLOW]) + Floats::of(simd, &inflow);
                let onward = &mut inflows[inner * chunks + chunk];
                *onward = (Floats::of(simd, onward) + export).pack();
                take(line, chunk, export * sign);
            }
        }
        for &root in &paths.roots {
            for inflow in &mut inflows[root * chunks..][..chunks] {
                *inflow = Pack::default();
            }
        }
    }

    /// Moves the chords' flows on by a tick, and uses up the means.
    #[inline(always)]
    pub fn advance<S: Simd>(&mut self, simd: S, paths: &FlowPaths) {
        for &(line, coefficient) in &paths.chords {
            let [first, second] = paths.ends[line].map(|end| &self.means[end * self.chunks..]);
            for (flow, (first, second)) in self.flows[line].iter_mut().beside(first.iter().beside(second)) {
                let difference = Floats::of(simd, first) - Floats::of(simd, second);
                *flow = difference.scale_add(coefficient, Floats::of(simd, flow)).pack();
            }
        }
        self.means.fill(Pack::default());
    }

    /// Drops the flows on the `open` lines to zero, and takes them out of the tie flows at their ends. The `paths` are
    /// those before the trip.
    pub fn open(&mut self, open: &[usize], paths: &FlowPaths, groups: &StateGroups, states: &mut [Rc<Lanes>]) {
        let mut flows = vec![vec![Pack::default(); self.chunks]; paths.ends.len()];
        compiled_for_scalar(|simd| {
            self.visit(simd, paths, (groups, states), |line, chunk, flow| flows[line][chunk] = flow.pack())
        });
        for (&line, lane) in open.iter().flat_map(|line| (0..self.chunks * PACK).map(move |lane| (line, lane))) {
            let flow = std::mem::take(&mut flows[line][lane / PACK].0[lane % PACK]);
            for (end, export) in paths.ends[line].into_iter().zip([flow, -flow]) {
                let measured = Rc::make_mut(&mut states[groups.measured[end]]);
                measured.set(TIE_FLOW, lane, measured.get(TIE_FLOW, lane) - export);
            }
        }
        self.flows = flows;
    }
}
