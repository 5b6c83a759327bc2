//! Follows those measurements of a general plant that are frequencies. Nothing is known of them between the ticks.

use super::sampled_gauges::SampledGauges;
use super::seam::BlockSignals;
use super::state::GaugedFrequency;
use crate::numeric::{Lanes, PACK, dispatch};
use crate::protocol::Gauge;

pub struct OutputGauges {
    lanes: usize,
    /// The readings of each frequency, with a row for each [`Gauge`].
    readings: Vec<Lanes>,
    samples: SampledGauges,
    /// The two rows are one frequency in Hz, and its agent's tie flow.
    sample: Lanes,
}

impl OutputGauges {
    pub fn new(BlockSignals { setup, lanes, plan, .. }: &BlockSignals, band: f64) -> Self {
        let count = setup.frequencies.len();
        Self {
            lanes: *lanes,
            readings: vec![Lanes::zeros(Gauge::COUNT, *lanes); count],
            samples: SampledGauges::new(count, lanes.div_ceil(PACK), band, plan.ticks()),
            sample: Lanes::zeros(2, *lanes),
        }
    }

    /// Takes a tick whose next state has been written.
    pub fn add_tick(&mut self, BlockSignals { setup, state, tick, level, .. }: &BlockSignals) {
        for (index, (&GaugedFrequency { group, row, scale, tie_flow }, readings)) in
            setup.frequencies.iter().zip(&mut self.readings).enumerate()
        {
            for lane in 0..self.lanes {
                let ends = [&*state.now[group], state.next[group].newest()].map(|states| scale * states.get(row, lane));
                self.sample.set(0, lane, ends[0]);
                self.sample.set(1, lane, tie_flow.map_or(0.0, |row| state.now[group].get(row, lane)));
                for (time, value) in (*tick..).zip(ends) {
                    if value < readings.get(Gauge::Lowest as usize, lane) {
                        readings.set(Gauge::Lowest as usize, lane, value);
                        readings.set(Gauge::LowestAt as usize, lane, time.into());
                    } else if value > readings.get(Gauge::Highest as usize, lane) {
                        readings.set(Gauge::Highest as usize, lane, value);
                    }
                }
            }
            dispatch!(*level, simd => self.samples.add::<_, 2>(simd, index, *tick, &self.sample, [0, 1]));
        }
    }

    /// The lowest and the highest of any frequency so far.
    pub fn range(&self, lane: usize) -> [f64; 2] {
        let all = |gauge: Gauge| self.readings.iter().map(move |readings| readings.get(gauge as usize, lane));
        [all(Gauge::Lowest).fold(0.0, f64::min), all(Gauge::Highest).fold(0.0, f64::max)]
    }

    pub fn finish(mut self, frequencies: &[GaugedFrequency]) -> Vec<Lanes> {
        for (index, readings) in self.readings.iter_mut().enumerate() {
            for chunk in 0..self.lanes.div_ceil(PACK) {
                let gauges = readings.chunk_mut(chunk);
                gauges[Gauge::LargestChange as usize..Gauge::LineSquares as usize]
                    .copy_from_slice(&self.samples.of(index, chunk));
                if frequencies[index].tie_flow.is_none() {
                    gauges[Gauge::PeakTieFlow as usize].0 = [f64::NAN; PACK];
                }
            }
        }
        self.readings
    }
}
