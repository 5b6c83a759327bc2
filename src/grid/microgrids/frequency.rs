//! Follows each microgrid's frequency in every rollout, at the ticks and between them.

use std::rc::Rc;

use super::flows::{FlowPaths, LineFlows};
use crate::grid::loads::Disturbances;
use crate::grid::sampled_gauges::SampledGauges;
use crate::grid::state::{BlockState, StateGroups};
use crate::model::slot::{ACE_INTEGRAL, FREQUENCY, GENERATION, TIE_FLOW};
use crate::model::{Area, Microgrids, Tick};
use crate::numeric::{Beside, Floats, Lanes, PACK, Pack, Simd};
use crate::protocol::Gauge;

/// A cubic overshoots its ends by less than 4/27 of its slopes there, so most ticks cannot set a record.
const MOST_OVERSHOOT: f64 = 0.15;
/// The gauges that see between the ticks come first.
const EXTREMES: usize = Gauge::LargestChange as usize;

/// The slope of one microgrid's frequency, per tick: `per_power` (ΔP_G − ΔP_tie − load) + `own` Δf + the `pulls`.
pub struct FrequencySlope {
    group: usize,
    /// The last group of states that the slope depends on.
    pub last_group: usize,
    per_power: f64,
    own: f64,
    /// The group of each neighbour across a line with damping, and the weight of its Δf.
    pulls: Vec<(usize, f64)>,
}

impl FrequencySlope {
    pub fn of_each(microgrids: &Microgrids, groups: &StateGroups, dt: f64) -> Vec<Self> {
        let alone = |(Area { profile, .. }, &group): (&Area, &usize)| Self {
            group,
            last_group: group,
            per_power: profile.swing * dt,
            own: -dt / profile.area_time,
            pulls: Vec::new(),
        };
        let mut slope_terms: Vec<Self> = microgrids.areas.iter().zip(&groups.measured).map(alone).collect();
        for line in microgrids.lines.iter().filter(|line| line.damping > 0.0) {
            for [near, far] in [line.ends, [line.ends[1], line.ends[0]]] {
                let pull = slope_terms[near].per_power * line.damping;
                slope_terms[near].own -= pull;
                slope_terms[near].last_group = slope_terms[near].last_group.max(groups.measured[far]);
                slope_terms[near].pulls.push((groups.measured[far], pull));
            }
        }
        slope_terms
    }
}

/// A frequency over part of a tick: its value at each end, and its slope there times the segment's length.
pub struct Segment<S> {
    pub values: [Floats<S>; 2],
    pub slopes: [Floats<S>; 2],
    /// The start and the length are in ticks.
    pub start: f64,
    pub length: f64,
}

pub struct FrequencyMeter {
    chunks: usize,
    samples: SampledGauges,
    /// The extremes go by microgrid, and then by chunk.
    gauges: Vec<[Pack; EXTREMES]>,
    /// Each chunk has three gauges of the lines' flows, and the sums of the flows' squares and sizes in this tick.
    line_gauges: Vec<[Pack; 3]>,
    line_sums: Vec<[Pack; 2]>,
    pub lines: LineFlows,
}

/// How the frequency between two ticks is known.
#[derive(Clone, Copy, PartialEq)]
pub enum Interpolation {
    /// A cubic runs through the frequency and its slope at both ticks.
    Cubic,
    /// The integrator has added a segment for each substep.
    Integrated,
    /// A tick is too long for the slopes, and too stiff to integrate.
    Unknown,
}

impl FrequencyMeter {
    pub fn new(lines: LineFlows, microgrids: usize, lanes: usize, band: f64, ticks: Tick) -> Self {
        let chunks = lanes.div_ceil(PACK);
        let gauges = vec![Default::default(); microgrids * chunks];
        let (line_gauges, line_sums) = (vec![Default::default(); chunks], vec![Default::default(); chunks]);
        let samples = SampledGauges::new(microgrids, chunks, band, ticks);
        Self { chunks, samples, gauges, line_gauges, line_sums, lines }
    }

    /// The lowest and the highest Δf of any microgrid so far.
    pub fn range(&self, lane: usize) -> [f64; 2] {
        let gauges = self.gauges[lane / PACK..].iter().step_by(self.chunks);
        gauges.fold([0.0; 2], |[low, high], gauges| {
            let read = |gauge: Gauge| gauges[gauge as usize].0[lane % PACK];
            [read(Gauge::Lowest).min(low), read(Gauge::Highest).max(high)]
        })
    }

    #[inline(always)]
    pub fn add_segment<S: Simd>(
        &mut self,
        simd: S,
        microgrid: usize,
        chunk: usize,
        segment: &Segment<S>,
        has_chords: bool,
    ) {
        segment.note_extremes(simd, &mut self.gauges[microgrid * self.chunks + chunk]);
        if has_chords {
            segment.add_to_mean(simd, &mut self.lines.means[microgrid * self.chunks + chunk]);
        }
    }

    /// Takes the lines' flows in a tick whose frequencies have been added, and moves them on.
    #[inline(always)]
    pub fn add_flows<S: Simd>(&mut self, simd: S, tick: Tick, paths: &FlowPaths, states: (&StateGroups, &[Rc<Lanes>])) {
        let sums = &mut self.line_sums[..];
        self.lines.visit(
            simd,
            paths,
            states,
            #[inline(always)]
            |_, chunk, flow| {
                let [squares, sizes] = &mut sums[chunk];
                *squares = flow.mul_add(flow, Floats::of(simd, squares)).pack();
                add(simd, sizes, flow.abs());
            },
        );
        for ([squares, sizes, timed_sizes], sums) in self.line_gauges.iter_mut().beside(sums) {
            add(simd, squares, Floats::of(simd, &sums[0]));
            add(simd, sizes, Floats::of(simd, &sums[1]));
            add(simd, timed_sizes, Floats::of(simd, &sums[1]) * f64::from(tick));
            *sums = [Pack::default(); 2];
        }
        if paths.has_chords() {
            self.lines.advance(simd, paths);
        }
    }

    /// Takes a tick of some microgrids, from the `first` on, whose next states have been written.
    #[inline(always)]
    pub fn add_tick<S: Simd>(
        &mut self,
        simd: S,
        tick: Tick,
        (first, slope_terms): (usize, &[FrequencySlope]),
        (state, loads): (&BlockState, &Disturbances),
        interpolation: Interpolation,
        has_chords: bool,
    ) {
        let time = f64::from(tick);
        for (microgrid, terms) in (first..).beside(slope_terms) {
            let gauges = &mut self.gauges[microgrid * self.chunks..][..self.chunks];
            let (now, next) = (&*state.now[terms.group], state.next[terms.group].newest());
            let ends = || now.fronts::<ACE_INTEGRAL>().beside(next.fronts::<ACE_INTEGRAL>());
            self.samples.add::<S, ACE_INTEGRAL>(simd, microgrid, tick, now, [FREQUENCY, TIE_FLOW]);
            let load = loads.channel(microgrid);
            let (per_power, own) = (Floats::splat(simd, terms.per_power), Floats::splat(simd, terms.own));
            let means = &mut self.lines.means[microgrid * self.chunks..];
            // Each caller's loop keeps only the branches that it takes.
            macro_rules! add_segments {
                ($is_smooth:expr, $pulls:expr, $has_chords:expr) => {
                    for (chunk, (gauges, (now, next))) in gauges.iter_mut().beside(ends()).enumerate() {
                        let values = [Floats::of(simd, &now[FREQUENCY]), Floats::of(simd, &next[FREQUENCY])];
                        let mut slopes = [values[1] - values[0]; 2];
                        if $is_smooth {
                            let load = load.of(simd, chunk);
                            slopes =
                                [slope(simd, now, load, [per_power, own]), slope(simd, next, load, [per_power, own])];
                            for &(group, pull) in $pulls {
                                let far = [&state.now[group], state.next[group].newest()];
                                for end in 0..2 {
                                    slopes[end] = Floats::of(simd, &far[end].chunk(chunk)[FREQUENCY])
                                        .scale_add(pull, slopes[end]);
                                }
                            }
                        }
                        let segment = Segment { values, slopes, start: time, length: 1.0 };
                        segment.note_extremes(simd, gauges);
                        if $has_chords {
                            segment.add_to_mean(simd, &mut means[chunk]);
                        }
                    }
                };
            }
            match interpolation {
                Interpolation::Integrated => {}
                Interpolation::Cubic if terms.pulls.is_empty() && !has_chords => {
                    add_segments!(true, &[] as &[(usize, f64)], false)
                }
                _ => add_segments!(interpolation == Interpolation::Cubic, &terms.pulls, has_chords),
            }
        }
    }

    /// Returns the readings of each microgrid, with a row for each [`Gauge`].
    pub fn finish(self) -> Vec<Lanes> {
        let of_microgrid = |(microgrid, chunks): (usize, &[[Pack; EXTREMES]])| {
            let mut readings = Lanes::zeros(Gauge::COUNT, self.chunks * PACK);
            for (chunk, own) in chunks.iter().enumerate() {
                let lines = self.line_gauges[chunk].iter().filter(|_| microgrid == 0);
                readings
                    .chunk_mut(chunk)
                    .iter_mut()
                    .beside(own.iter().chain(&self.samples.of(microgrid, chunk)).chain(lines))
                    .for_each(|(reading, gauge)| *reading = *gauge);
            }
            readings
        };
        self.gauges.chunks(self.chunks).enumerate().map(of_microgrid).collect()
    }
}

/// The value of a [`FrequencySlope`], without its pulls.
#[inline(always)]
fn slope<S: Simd>(
    simd: S,
    measured: &[Pack; ACE_INTEGRAL],
    load: Floats<S>,
    [per_power, own]: [Floats<S>; 2],
) -> Floats<S> {
    let surplus = Floats::of(simd, &measured[GENERATION]) - Floats::of(simd, &measured[TIE_FLOW]) - load;
    Floats::of(simd, &measured[FREQUENCY]).mul_add(own, surplus * per_power)
}

impl<S: Simd> Segment<S> {
    /// Notes the extremes of the cubic through both ends, which turns about where a line through the slopes is zero.
    #[inline(always)]
    fn note_extremes(&self, simd: S, gauges: &mut [Pack; EXTREMES]) {
        let ([first, last], [leaving, arriving]) = (self.values, self.slopes);
        let (lowest, highest) =
            (Floats::of(simd, &gauges[Gauge::Lowest as usize]), Floats::of(simd, &gauges[Gauge::Highest as usize]));
        let overshoot = (leaving.abs() + arriving.abs()) * MOST_OVERSHOOT;
        if ((first.min(last) - lowest).min(highest - first.max(last)) - overshoot).signs() == 0 {
            return;
        }
        let (zero, one) = (Floats::splat(simd, 0.0), Floats::splat(simd, 1.0));
        let turn = leaving / (leaving - arriving);
        let turn = zero.if_at_most(turn, turn.min(one), zero);
        let change = last - first;
        let cubic = change.scale_add(-2.0, leaving + arriving);
        let inner = cubic.mul_add(turn, change - leaving - cubic).mul_add(turn, leaving).mul_add(turn, first);
        raise(simd, &mut gauges[Gauge::Highest as usize], inner.max(last));
        let low = inner.min(last);
        let time = last.if_at_most(inner, one, turn).scale_add(self.length, Floats::splat(simd, self.start));
        let lowest_at = &mut gauges[Gauge::LowestAt as usize];
        *lowest_at = lowest.if_at_most(low, Floats::of(simd, lowest_at), time).pack();
        gauges[Gauge::Lowest as usize] = lowest.min(low).pack();
    }

    #[inline(always)]
    fn add_to_mean(&self, simd: S, mean: &mut Pack) {
        let own = (self.slopes[0] - self.slopes[1]).scale_add(1.0 / 12.0, (self.values[0] + self.values[1]) * 0.5);
        *mean = own.scale_add(self.length, Floats::of(simd, mean)).pack();
    }
}

#[inline(always)]
fn raise<S: Simd>(simd: S, gauge: &mut Pack, values: Floats<S>) {
    *gauge = Floats::of(simd, gauge).max(values).pack();
}

#[inline(always)]
fn add<S: Simd>(simd: S, gauge: &mut Pack, values: Floats<S>) {
    *gauge = (Floats::of(simd, gauge) + values).pack();
}
