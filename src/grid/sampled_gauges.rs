//! The gauges that take a frequency and a tie flow at the ticks.
//!
//! To load and store each in every tick would cost more than their arithmetic. So the frequencies are only noted, and
//! gone through after some ticks.

use crate::model::Tick;
use crate::numeric::{Beside, Floats, Lanes, Pack, Simd};
use crate::protocol::Gauge;

/// The standard frequency range of the Continental European grid, in Hz.
const NORMAL_RANGE: f64 = 0.05;
const NOTED_TICKS: usize = 8;

/// Each list goes by frequency, and then by chunk. `noted` goes by frequency, tick and chunk.
pub struct SampledGauges {
    chunks: usize,
    band: f64,
    /// The length of the whole rollout.
    ticks: Tick,
    noted: Vec<Pack>,
    totals: Vec<FrequencyTotals>,
    peak_tie_flows: Vec<Pack>,
}

/// The last frequency that was added, and the [`Gauge`]s that have these names.
#[derive(Clone, Default)]
struct FrequencyTotals {
    last: Pack,
    largest_change: Pack,
    settled_from: Pack,
    ticks_outside: Pack,
    squares: Pack,
    sizes: Pack,
    timed_sizes: Pack,
}

impl SampledGauges {
    pub fn new(count: usize, chunks: usize, band: f64, ticks: Tick) -> Self {
        Self {
            chunks,
            band,
            ticks,
            noted: vec![Pack::default(); count * NOTED_TICKS * chunks],
            totals: vec![FrequencyTotals::default(); count * chunks],
            peak_tie_flows: vec![Pack::default(); count * chunks],
        }
    }

    /// Takes one tick. The `frequency` and the `tie_flow` are among the first `ROWS` of what is `measured`.
    #[inline(always)]
    pub fn add<S: Simd, const ROWS: usize>(
        &mut self,
        simd: S,
        index: usize,
        tick: Tick,
        measured: &Lanes,
        [frequency, tie_flow]: [usize; 2],
    ) {
        let (chunks, slot) = (self.chunks, tick as usize % NOTED_TICKS);
        let noted = &mut self.noted[index * NOTED_TICKS * chunks..][..(slot + 1) * chunks];
        let gauges = noted[slot * chunks..].iter_mut().beside(&mut self.peak_tie_flows[index * chunks..]);
        for ((note, peak), measured) in gauges.beside(measured.fronts::<ROWS>()) {
            *note = measured[frequency];
            let (flow, most) = (Floats::of(simd, &measured[tie_flow]).abs(), Floats::of(simd, peak));
            if (most - flow).signs() != 0 {
                *peak = most.max(flow).pack();
            }
        }
        if slot + 1 < NOTED_TICKS && tick + 1 < self.ticks {
            return;
        }
        let first_tick = tick - slot as Tick;
        for (chunk, totals) in self.totals[index * chunks..][..chunks].iter_mut().enumerate() {
            if first_tick == 0 {
                totals.last = noted[chunk];
            }
            totals.add(simd, &noted[chunk..], chunks, first_tick, self.band);
        }
    }

    /// Returns the readings in the order of [`Gauge`].
    pub fn of(
        &self,
        index: usize,
        chunk: usize,
    ) -> [Pack; Gauge::LineSquares as usize - Gauge::LargestChange as usize] {
        let index = index * self.chunks + chunk;
        let FrequencyTotals { largest_change, settled_from, ticks_outside, squares, sizes, timed_sizes, .. } =
            self.totals[index];
        [largest_change, settled_from, ticks_outside, self.peak_tie_flows[index], squares, sizes, timed_sizes]
    }
}

impl FrequencyTotals {
    /// Adds every `stride`th of the frequencies. It takes two loops, since the registers would not hold all totals.
    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, frequencies: &[Pack], stride: usize, first_tick: Tick, band: f64) {
        let (mut last, mut largest_change) = (Floats::of(simd, &self.last), Floats::of(simd, &self.largest_change));
        let (mut squares, mut outside) = (Floats::of(simd, &self.squares), Floats::of(simd, &self.ticks_outside));
        let mut index = 0;
        while let Some(frequency) = frequencies.get(index) {
            let frequency = Floats::of(simd, frequency);
            largest_change = largest_change.max((frequency - last).abs());
            squares = frequency.mul_add(frequency, squares);
            outside = outside + frequency.abs().if_beyond(NORMAL_RANGE, 1.0);
            (last, index) = (frequency, index + stride);
        }
        (self.last, self.largest_change) = (last.pack(), largest_change.pack());
        (self.squares, self.ticks_outside) = (squares.pack(), outside.pack());

        let (mut sizes, mut timed_sizes) = (Floats::of(simd, &self.sizes), Floats::of(simd, &self.timed_sizes));
        let (mut settled_from, mut time, mut index) = (Floats::of(simd, &self.settled_from), f64::from(first_tick), 0);
        while let Some(frequency) = frequencies.get(index) {
            let size = Floats::of(simd, frequency).abs();
            sizes = sizes + size;
            timed_sizes = size.scale_add(time, timed_sizes);
            (time, index) = (time + 1.0, index + stride);
            settled_from = settled_from.max(size.if_beyond(band, time));
        }
        (self.sizes, self.timed_sizes, self.settled_from) = (sizes.pack(), timed_sizes.pack(), settled_from.pack());
    }
}
