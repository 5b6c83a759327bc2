//! Follows those measurements of a general plant that are frequencies. Nothing is known of them between the ticks.

use super::sampled_gauges::SampledGauges;
use super::seam::BlockSignals;
use crate::model::{ACE_INTEGRAL, FREQUENCY};
use crate::numeric::{Lanes, PACK, dispatch};
use crate::protocol::Gauge;

pub struct OutputGauges {
    lanes: usize,
    /// For each frequency: its group of states, its row there, and the Hz in one unit of it.
    places: Vec<(usize, usize, f64)>,
    /// For each frequency, a row for each [`Gauge`].
    readings: Vec<Lanes>,
    samples: SampledGauges,
    /// One frequency in Hz, where a microgrid would have it.
    sample: Lanes,
}

impl OutputGauges {
    pub fn new(BlockSignals { physics, lanes, plan, .. }: &BlockSignals, band: f64) -> Self {
        let mut places = Vec::new();
        for frequency in &physics.frequencies {
            let row = |states: &Vec<usize>| states.iter().position(|&state| state == frequency.state);
            let mut groups = physics.groups.states.iter().enumerate();
            places.extend(groups.find_map(|(group, states)| Some((group, row(states)?, frequency.scale))));
        }
        Self {
            lanes: *lanes,
            readings: vec![Lanes::zeros(Gauge::COUNT, *lanes); places.len()],
            samples: SampledGauges::new(places.len(), lanes.div_ceil(PACK), band, plan.ticks()),
            sample: Lanes::zeros(ACE_INTEGRAL, *lanes),
            places,
        }
    }

    /// Takes a tick whose next state has been written.
    pub fn add_tick(&mut self, BlockSignals { state, tick, level, .. }: &BlockSignals) {
        for (index, (&(group, row, scale), readings)) in self.places.iter().zip(&mut self.readings).enumerate() {
            for lane in 0..self.lanes {
                let ends = [&*state.now[group], state.next[group].newest()].map(|states| scale * states.get(row, lane));
                self.sample.set(FREQUENCY, lane, ends[0]);
                for (time, value) in (*tick..).zip(ends) {
                    if value < readings.get(Gauge::Lowest as usize, lane) {
                        readings.set(Gauge::Lowest as usize, lane, value);
                        readings.set(Gauge::LowestAt as usize, lane, time.into());
                    } else if value > readings.get(Gauge::Highest as usize, lane) {
                        readings.set(Gauge::Highest as usize, lane, value);
                    }
                }
            }
            dispatch!(*level, simd => self.samples.add(simd, index, *tick, &self.sample));
        }
    }

    /// The lowest and the highest of any frequency so far.
    pub fn range(&self, lane: usize) -> [f64; 2] {
        let all = |gauge: Gauge| self.readings.iter().map(move |readings| readings.get(gauge as usize, lane));
        [all(Gauge::Lowest).fold(0.0, f64::min), all(Gauge::Highest).fold(0.0, f64::max)]
    }

    pub fn finish(mut self) -> Vec<Lanes> {
        for (index, readings) in self.readings.iter_mut().enumerate() {
            for chunk in 0..self.lanes.div_ceil(PACK) {
                let gauges = readings.chunk_mut(chunk);
                gauges[Gauge::LargestChange as usize..Gauge::LineSquares as usize]
                    .copy_from_slice(&self.samples.of(index, chunk));
                gauges[Gauge::PeakTieFlow as usize].0 = [f64::NAN; PACK];
            }
        }
        self.readings
    }
}
