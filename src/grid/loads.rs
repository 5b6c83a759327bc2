//! The disturbance w of each tick: noise, steps, both or neither.

use std::ops::Range;
use std::sync::Arc;

use rand_xoshiro::Xoshiro256PlusPlus;

use super::assigned_steps::AssignedSteps;
use crate::model::{Event, LoadStep, LoadTable, Noise, Shape, Tick};
use crate::numeric::{Beside, Floats, Key, PACK, Pack, Simd, Streams, Wide};
use crate::protocol::{Loads, Plan};
use rand::RngExt;
use rand_distr::{Distribution, StandardNormal, StudentT};

/// The draws of so many streams stay in the nearest cache.
const STREAMS_AT_ONCE: usize = 32;

/// What the loads of every block follow.
pub struct LoadSources {
    pub noise: Vec<Noise>,
    /// See [`Plant::is_noise_assumed`](crate::model::Plant::is_noise_assumed).
    pub is_noise_assumed: bool,
    pub steps: Vec<LoadStep>,
    pub table: LoadTable,
    /// A rollout that is assigned one of these events gets its load steps too.
    pub events: Arc<[Event]>,
    pub key: Key,
}

pub struct Disturbances {
    /// Each channel has this many packs of draws.
    packs: usize,
    /// Each pack has its own streams. The list is empty if there is no noise.
    streams: Vec<Streams>,
    /// The channels that are not Gaussian, with a generator for each draw.
    non_gaussian: Vec<(usize, Vec<Xoshiro256PlusPlus>)>,
    /// Gaussians come in pairs, so the first buffer serves an even tick, and the second the odd tick after it.
    drawn: [Vec<Pack>; 2],
    parity: usize,
    /// The channels whose noise has a memory, with their last draws.
    remembered: Vec<(usize, Vec<Pack>)>,
    /// Each channel has a factor for its draws, and an offset: its mean plus its steps so far.
    scales: Vec<[f64; 2]>,
    next_step: usize,
    /// The next row of the table of loads.
    next_row: usize,
    /// If only the ticks up to `last_kick` have noise, so many of the first lanes have it.
    kicked: Option<usize>,
    last_kick: Tick,
    assigned: Option<Box<AssignedSteps>>,
}

impl Disturbances {
    pub fn new(sources: &LoadSources, plan: &Plan, rollouts: Range<usize>) -> Self {
        let channels = 0..sources.noise.len();
        let noisy = plan.loads == Loads::Noise || plan.loads == Loads::All && !sources.is_noise_assumed;
        let packs = rollouts.len().div_ceil(PACK);
        let key =
            |channel: usize, lane: usize| sources.key.with(channel as u64).with(plan.stream(rollouts.start + lane));
        let kicked = (!noisy && plan.kicked > rollouts.start).then(|| plan.kicked - rollouts.start);
        let draws = noisy || kicked.is_some();
        let is_gaussian = |channel: usize| matches!(sources.noise[channel].shape, Shape::Gaussian);
        let streams = |channel| (0..packs).map(move |pack| Streams::new(|lane| key(channel, pack * PACK + lane)));
        let generators = |channel| (channel, (0..packs * PACK).map(|draw| key(channel, draw).generator()).collect());
        let scale = |channel: usize| {
            let noise = &sources.noise[channel];
            [if is_gaussian(channel) { noise.std } else { noise.fresh_share() }, if noisy { noise.mean } else { 0.0 }]
        };
        let first_step = if matches!(plan.loads, Loads::Steps | Loads::All) { 0 } else { usize::MAX };
        let assigned = AssignedSteps::new(
            &sources.events,
            plan,
            rollouts.clone(),
            &|channel| if noisy { scale(channel)[0] } else { 0.0 },
            channels.len(),
        );
        // Assigned steps are added to the draws, which are then scaled already.
        let scale = |channel| if assigned.is_some() { [1.0, scale(channel)[1]] } else { scale(channel) };
        Self {
            packs,
            streams: channels.clone().filter(|_| draws).flat_map(streams).collect(),
            non_gaussian: channels.clone().filter(|&channel| draws && !is_gaussian(channel)).map(generators).collect(),
            drawn: [0, 1].map(|_| vec![Pack::default(); channels.len() * packs]),
            parity: 0,
            remembered: channels
                .clone()
                .filter(|&channel| sources.noise[channel].memory > 0.0)
                .map(|channel| (channel, vec![Pack::default(); packs]))
                .collect(),
            kicked,
            last_kick: plan.last_kick,
            scales: channels.map(scale).collect(),
            next_step: first_step,
            next_row: first_step,
            assigned: assigned.map(Box::new),
        }
    }

    #[inline(always)]
    pub fn draw<S: Simd>(&mut self, simd: S, sources: &LoadSources, tick: Tick) {
        while let Some(step) = sources.steps.get(self.next_step).filter(|step| step.at <= tick) {
            self.scales[step.channel][1] += step.size;
            self.next_step += 1;
        }
        while sources.table.ticks.get(self.next_row).is_some_and(|&at| at <= tick) {
            self.take_row(&sources.table);
        }
        self.parity = tick as usize % 2;
        if let (0, [even, odd]) = (self.parity, &mut self.drawn) {
            let packs = even.chunks_mut(STREAMS_AT_ONCE).beside(odd.chunks_mut(STREAMS_AT_ONCE));
            for (streams, (even, odd)) in self.streams.chunks_mut(STREAMS_AT_ONCE).beside(packs) {
                Streams::fill_with_gaussians(simd, streams, even, odd);
            }
        }
        for (channel, generators) in &mut self.non_gaussian {
            let values = self.drawn[self.parity][*channel * self.packs..].iter_mut().flat_map(|pack| &mut pack.0);
            values
                .beside(generators)
                .for_each(|(value, generator)| *value = deviation(&sources.noise[*channel], generator));
        }
        if self.kicked.is_some() && tick >= self.last_kick {
            self.confine_to_kicks(tick);
        }
        // After tick 0, a buffer that no stream fills holds only what was written here.
        let is_fresh = tick == 0 || !self.streams.is_empty();
        for (channel, last) in &mut self.remembered {
            let memory = sources.noise[*channel].memory;
            for (last, drawn) in last.iter_mut().beside(&mut self.drawn[self.parity][*channel * self.packs..]) {
                let fresh = if is_fresh { Floats::of(simd, drawn) } else { Floats::splat(simd, 0.0) };
                *last = Floats::of(simd, last).scale_add(memory, fresh).pack();
                *drawn = *last;
            }
        }
        if let Some(assigned) = &mut self.assigned {
            assigned.add_to(simd, &mut self.drawn[self.parity], tick);
        }
    }

    /// The last draw in one lane, for each channel whose noise has a memory.
    pub fn memories(&mut self, lane: usize) -> impl Iterator<Item = &mut f64> {
        self.remembered.iter_mut().map(move |(_, last)| &mut last[lane / PACK].0[lane % PACK])
    }

    fn take_row(&mut self, table: &LoadTable) {
        for (&channel, (_, step)) in table.channels.iter().zip(table.levels.steps(self.next_row)) {
            self.scales[channel][1] += step;
        }
        self.next_row += 1;
    }

    #[cold]
    fn confine_to_kicks(&mut self, tick: Tick) {
        self.kicked.take_if(|_| tick > self.last_kick);
        let lanes = self.kicked.unwrap_or(0);
        let [even, odd] = &mut self.drawn;
        for channel in even.chunks_mut(self.packs) {
            channel.iter_mut().flat_map(|pack| &mut pack.0).skip(lanes).for_each(|value| *value = 0.0);
        }
        odd.fill(Pack::default());
        self.streams.clear();
        self.non_gaussian.clear();
    }

    /// Copies `N` chunks of each of the `channels`, from `first` on.
    #[inline(always)]
    pub fn read<S: Simd, const N: usize>(&self, simd: S, channels: &[usize], first: usize, loads: &mut [Wide<N>]) {
        for (&channel, loads) in channels.iter().beside(loads) {
            let channel = self.channel(channel);
            for (chunk, load) in (first..).beside(loads) {
                *load = channel.of(simd, chunk).pack();
            }
        }
    }

    #[inline(always)]
    pub fn channel(&self, channel: usize) -> ChannelLoad<'_> {
        let drawn = &self.drawn[self.parity][channel * self.packs..][..self.packs];
        ChannelLoad { drawn, scale: self.scales[channel] }
    }

    /// Writes the value of each channel in one lane.
    #[inline(always)]
    pub fn copy_lane<S: Simd>(&self, simd: S, lane: usize, loads: &mut [f64]) {
        for (channel, load) in loads.iter_mut().enumerate() {
            *load = self.channel(channel).of(simd, lane / PACK).pack().0[lane % PACK];
        }
    }
}

/// One channel in this tick.
pub struct ChannelLoad<'a> {
    drawn: &'a [Pack],
    scale: [f64; 2],
}

impl ChannelLoad<'_> {
    #[inline(always)]
    pub fn of<S: Simd>(&self, simd: S, chunk: usize) -> Floats<S> {
        Floats::of(simd, &self.drawn[chunk]).scale_add(self.scale[0], Floats::splat(simd, self.scale[1]))
    }
}

/// Draws one value about the noise's mean. Noise that is not Gaussian is drawn in this way, lane by lane.
fn deviation(noise: &Noise, generator: &mut Xoshiro256PlusPlus) -> f64 {
    let gaussian = |generator: &mut Xoshiro256PlusPlus| -> f64 { generator.sample(StandardNormal) };
    match &noise.shape {
        Shape::Gaussian => noise.std * gaussian(generator),
        Shape::Uniform { half_width } => half_width * (2.0 * generator.random::<f64>() - 1.0),
        Shape::StudentT { degrees, scale } => scale * StudentT::new(*degrees).map_or(0.0, |t| t.sample(generator)),
        Shape::Mixture(components) => {
            let mut left: f64 = generator.random();
            let chosen = components.iter().find(|part| {
                left -= part.weight;
                left < 0.0
            });
            chosen.or(components.last()).map_or(0.0, |part| part.offset + part.std * gaussian(generator))
        }
        Shape::Samples(values) => values[generator.random_range(0..values.len())],
    }
}
