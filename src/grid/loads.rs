//! The disturbance w of each tick: noise, steps, both or neither.

use std::ops::Range;

use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Model, sampling};
use crate::lanes::{Lanes, PACK, Pack, Simd, Streams};
use crate::protocol::{Loads, Plan};
use crate::scenario::{Shape, Tick};

pub struct Disturbances {
    /// By chunk, then channel. Empty if there is no noise.
    streams: Vec<Streams>,
    /// For each chunk, the channels that are not Gaussian, with a generator for each lane.
    others: Vec<Vec<(usize, [Xoshiro256PlusPlus; PACK])>>,
    /// Gaussians come in twos: the second waits here for the odd tick.
    spare: Lanes,
    /// Each channel's mean plus its steps so far.
    levels: Vec<f64>,
    next_step: usize,
    tick: Tick,
}

impl Disturbances {
    pub fn new(model: &Model, plan: &Plan, rollouts: Range<usize>) -> Self {
        let (channels, noisy) = (model.noise.len(), matches!(plan.loads, Loads::Noise | Loads::All));
        let (mut streams, mut others) = (Vec::new(), Vec::new());
        for first in rollouts.clone().step_by(PACK).filter(|_| noisy) {
            let key = |channel: usize, lane: usize| model.key.with(channel as u64).with(plan.stream(first + lane));
            streams.extend((0..channels).map(|channel| Streams::new(|lane| key(channel, lane))));
            let shaped = (0..channels).filter(|&channel| !matches!(model.noise[channel].shape, Shape::Gaussian));
            others.push(
                shaped.map(|channel| (channel, std::array::from_fn(|lane| key(channel, lane).generator()))).collect(),
            );
        }
        Self {
            streams,
            others,
            spare: Lanes::zeros(channels, rollouts.len()),
            levels: model.noise.iter().map(|noise| if noisy { noise.mean } else { 0.0 }).collect(),
            next_step: if matches!(plan.loads, Loads::Steps | Loads::All) { 0 } else { usize::MAX },
            tick: 0,
        }
    }

    pub fn advance(&mut self, model: &Model, tick: Tick) {
        self.tick = tick;
        while let Some(step) = model.load_steps.get(self.next_step).filter(|step| step.at <= tick) {
            self.levels[step.channel] += step.size;
            self.next_step += 1;
        }
    }

    #[inline(always)]
    pub fn draw<S: Simd>(&mut self, simd: S, model: &Model, chunk: usize, loads: &mut [Pack]) {
        let channels = loads.len();
        let spare = self.spare.chunk_mut(chunk);
        if self.streams.is_empty() || self.tick % 2 == 1 {
            loads.copy_from_slice(spare);
        } else {
            let streams = &mut self.streams[chunk * channels..][..channels];
            for (channel, noise) in model.noise.iter().enumerate() {
                [loads[channel], spare[channel]] = streams[channel].gaussians(simd, 0.0, noise.std);
            }
        }
        for (channel, generators) in self.others.get_mut(chunk).into_iter().flatten() {
            loads[*channel].0 =
                generators.each_mut().map(|generator| sampling::deviation(&model.noise[*channel], generator));
        }
        for (load, level) in loads.iter_mut().zip(&self.levels) {
            load.0 = load.0.map(|value| value + level);
        }
    }
}
