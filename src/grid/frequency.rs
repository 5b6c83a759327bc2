//! Follows each microgrid's frequency in every rollout, at the ticks and between them.

use std::rc::Rc;

use super::flows::{FlowPaths, LineFlows};
use super::loads::Disturbances;
use super::state::{BlockState, Groups};
use crate::model::{ACE_INTEGRAL, Area, FREQUENCY, GENERATION, Microgrids, TIE_FLOW, Tick};
use crate::numeric::{Beside, Floats, Lanes, PACK, Pack, Simd};
use crate::protocol::Gauge;

/// The standard frequency range of the Continental European grid, in Hz.
const NORMAL_RANGE: f64 = 0.05;
/// A cubic passes its ends by less than this share, 4/27, of its slopes there. So most ticks cannot set a record.
const MOST_BULGE: f64 = 0.15;
/// Those of one microgrid come before those of the lines.
const OWN_GAUGES: usize = Gauge::LineSquares as usize;

/// The slope of one microgrid's frequency, per tick: `per_power` (ΔP_G − ΔP_tie − load) + `own` Δf + the `pulls`.
pub struct Swing {
    group: usize,
    per_power: f64,
    own: f64,
    /// The group of each neighbour across a line with damping, and the weight of its Δf.
    pulls: Vec<(usize, f64)>,
}

impl Swing {
    pub fn of_each(microgrids: &Microgrids, groups: &Groups, dt: f64) -> Vec<Self> {
        let alone = |(Area { profile, .. }, &group): (&Area, &usize)| Self {
            group,
            per_power: profile.swing * dt,
            own: -dt / profile.area_time,
            pulls: Vec::new(),
        };
        let mut swings: Vec<Self> = microgrids.areas.iter().zip(&groups.measured).map(alone).collect();
        for line in microgrids.lines.iter().filter(|line| line.damping > 0.0) {
            for [near, far] in [line.ends, [line.ends[1], line.ends[0]]] {
                let pull = swings[near].per_power * line.damping;
                swings[near].own -= pull;
                swings[near].pulls.push((groups.measured[far], pull));
            }
        }
        swings
    }
}

/// A frequency over part of a tick: its value at each end, and its slope there times the segment's length.
pub struct Segment<S> {
    pub values: [Floats<S>; 2],
    pub slopes: [Floats<S>; 2],
    /// In ticks.
    pub start: f64,
    pub length: f64,
}

pub struct FrequencyMeter {
    chunks: usize,
    band: f64,
    /// Of the whole rollout.
    ticks: Tick,
    /// For each microgrid, then each chunk.
    gauges: Vec<[Pack; OWN_GAUGES]>,
    /// For each chunk.
    line_gauges: Vec<[Pack; 3]>,
    pub lines: LineFlows,
}

/// How the frequency between two ticks is known.
#[derive(Clone, Copy, PartialEq)]
pub enum Between {
    /// From its slopes at both.
    Smooth,
    /// Its segments have been added.
    Integrated,
    Unknown,
}

impl FrequencyMeter {
    pub fn new(lines: LineFlows, microgrids: usize, lanes: usize, band: f64, ticks: Tick) -> Self {
        let chunks = lanes.div_ceil(PACK);
        let gauges = vec![Default::default(); microgrids * chunks];
        Self { chunks, band, ticks, gauges, line_gauges: vec![Default::default(); chunks], lines }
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

    /// Takes the lines' flows in a tick.
    #[inline(always)]
    pub fn add_flows<S: Simd>(&mut self, simd: S, tick: Tick, paths: &FlowPaths, states: (&Groups, &[Rc<Lanes>])) {
        let (gauges, time) = (&mut self.line_gauges[..], f64::from(tick));
        self.lines.visit(
            simd,
            paths,
            states,
            #[inline(always)]
            |_, chunk, flow| add_error(simd, &mut gauges[chunk], flow, time),
        );
    }

    /// Takes a tick whose next state has been written.
    #[inline(always)]
    pub fn add_tick<S: Simd>(
        &mut self,
        simd: S,
        tick: Tick,
        swings: &[Swing],
        (state, loads): (&BlockState, &Disturbances),
        between: Between,
        has_chords: bool,
    ) {
        let (time, is_last) = (f64::from(tick), tick + 1 >= self.ticks);
        for (microgrid, (swing, gauges)) in swings.iter().beside(self.gauges.chunks_exact_mut(self.chunks)).enumerate()
        {
            let (now, next) = (&*state.now[swing.group], state.next[swing.group].newest());
            let (load, means) = (loads.channel(microgrid), &mut self.lines.means[microgrid * self.chunks..]);
            for (chunk, gauges) in gauges.iter_mut().enumerate() {
                let (now, next) = (&now.chunk(chunk)[..ACE_INTEGRAL], &next.chunk(chunk)[..ACE_INTEGRAL]);
                let values = [Floats::of(simd, &now[FREQUENCY]), Floats::of(simd, &next[FREQUENCY])];
                if !is_last {
                    raise(simd, &mut gauges[Gauge::LargestChange as usize], (values[1] - values[0]).abs());
                }
                raise(simd, &mut gauges[Gauge::PeakTieFlow as usize], Floats::of(simd, &now[TIE_FLOW]).abs());
                add_sample(simd, gauges, values[0], time, self.band);
                let slopes = match between {
                    Between::Integrated => continue,
                    Between::Unknown => [values[1] - values[0]; 2],
                    Between::Smooth => {
                        let load = load.of(simd, chunk);
                        let (mut first, mut second) = (swing.slope(simd, now, load), swing.slope(simd, next, load));
                        for &(group, pull) in &swing.pulls {
                            first = Floats::of(simd, &state.now[group].chunk(chunk)[FREQUENCY]).scale_add(pull, first);
                            second = Floats::of(simd, &state.next[group].newest().chunk(chunk)[FREQUENCY])
                                .scale_add(pull, second);
                        }
                        [first, second]
                    }
                };
                let segment = Segment { values, slopes, start: time, length: 1.0 };
                segment.note_extremes(simd, gauges);
                if has_chords {
                    segment.add_to_mean(simd, &mut means[chunk]);
                }
            }
        }
    }

    /// For each microgrid, a row for each [`Gauge`].
    pub fn finish(self) -> Vec<Lanes> {
        let of_microgrid = |(microgrid, chunks): (usize, &[[Pack; OWN_GAUGES]])| {
            let mut readings = Lanes::zeros(Gauge::COUNT, self.chunks * PACK);
            for (chunk, own) in chunks.iter().enumerate() {
                let lines = self.line_gauges[chunk].iter().filter(|_| microgrid == 0);
                readings
                    .chunk_mut(chunk)
                    .iter_mut()
                    .beside(own.iter().chain(lines))
                    .for_each(|(reading, gauge)| *reading = *gauge);
            }
            readings
        };
        self.gauges.chunks(self.chunks).enumerate().map(of_microgrid).collect()
    }
}

impl Swing {
    /// Without the pulls.
    #[inline(always)]
    fn slope<S: Simd>(&self, simd: S, measured: &[Pack], load: Floats<S>) -> Floats<S> {
        let surplus = Floats::of(simd, &measured[GENERATION]) - Floats::of(simd, &measured[TIE_FLOW]) - load;
        Floats::of(simd, &measured[FREQUENCY]).scale_add(self.own, surplus * self.per_power)
    }
}

impl<S: Simd> Segment<S> {
    /// Of the cubic through both ends. It turns about where a straight line through the slopes is zero.
    #[inline(always)]
    fn note_extremes(&self, simd: S, gauges: &mut [Pack; OWN_GAUGES]) {
        let ([first, last], [leaving, arriving]) = (self.values, self.slopes);
        let (lowest, highest) =
            (Floats::of(simd, &gauges[Gauge::Lowest as usize]), Floats::of(simd, &gauges[Gauge::Highest as usize]));
        let bulge = (leaving.abs() + arriving.abs()) * MOST_BULGE;
        if ((first.min(last) - lowest).min(highest - first.max(last)) - bulge).signs() == 0 {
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
fn add_sample<S: Simd>(simd: S, gauges: &mut [Pack; OWN_GAUGES], value: Floats<S>, time: f64, band: f64) {
    let (size, settled) = (value.abs(), &mut gauges[Gauge::SettledFrom as usize]);
    *settled =
        size.if_at_most(Floats::splat(simd, band), Floats::of(simd, settled), Floats::splat(simd, time + 1.0)).pack();
    // A value that is no number has no sign here, so it counts too.
    if (size - NORMAL_RANGE).signs() != u8::MAX {
        let outside = Floats::of(simd, &gauges[Gauge::TicksOutside as usize]);
        gauges[Gauge::TicksOutside as usize] =
            size.if_at_most(Floats::splat(simd, NORMAL_RANGE), outside, outside + 1.0).pack();
    }
    add_error(simd, &mut gauges[Gauge::Squares as usize..], value, time);
}

/// To three gauges in a row: of squares, of sizes, and of sizes by their time.
#[inline(always)]
fn add_error<S: Simd>(simd: S, gauges: &mut [Pack], error: Floats<S>, time: f64) {
    let size = error.abs();
    gauges[0] = error.mul_add(error, Floats::of(simd, &gauges[0])).pack();
    gauges[1] = (Floats::of(simd, &gauges[1]) + size).pack();
    gauges[2] = size.scale_add(time, Floats::of(simd, &gauges[2])).pack();
}
