//! Load steps that differ from rollout to rollout, so that one batch can run many tests side by side.

use std::ops::Range;

use crate::model::{Event, LoadStep, Tick};
use crate::numeric::{Beside, Floats, PACK, Pack, Simd, sort_by};
use crate::protocol::{Loads, Plan};

pub struct AssignedSteps {
    /// The steps that are still to come, each with its lane. The next one is the last.
    coming: Vec<(usize, LoadStep)>,
    /// The sum of the steps so far, by channel and then by pack of lanes.
    levels: Vec<Pack>,
    /// The factor of each channel's random draws.
    scales: Vec<f64>,
}

impl AssignedSteps {
    /// Returns `None` if none of these `rollouts` is assigned an event that has load steps.
    pub fn new(
        events: &[Event],
        plan: &Plan,
        rollouts: Range<usize>,
        scale: &dyn Fn(usize) -> f64,
        channels: usize,
    ) -> Option<Self> {
        let mut coming = Vec::new();
        for (lane, rollout) in rollouts.clone().enumerate() {
            let steps = events.get(plan.assignment(rollout)?.event)?.load_steps.iter().flatten();
            coming.extend(steps.map(|&step| (lane, step)));
        }
        sort_by(&mut coming, |a, b| b.1.at.cmp(&a.1.at));
        (!coming.is_empty() && matches!(plan.loads, Loads::Steps | Loads::All)).then(|| Self {
            coming,
            levels: vec![Pack::default(); channels * rollouts.len().div_ceil(PACK)],
            scales: (0..channels).map(scale).collect(),
        })
    }

    /// Scales this tick's random `draws`, and adds each lane's steps to them.
    #[inline(always)]
    pub fn add_to<S: Simd>(&mut self, simd: S, draws: &mut [Pack], tick: Tick) {
        let packs = self.levels.len() / self.scales.len();
        while let Some((lane, step)) = self.coming.pop_if(|(_, step)| step.at <= tick) {
            self.levels[step.channel * packs + lane / PACK].0[lane % PACK] += step.size;
        }
        for ((draws, levels), &scale) in draws.chunks_mut(packs).beside(self.levels.chunks(packs)).beside(&self.scales)
        {
            for (draw, level) in draws.iter_mut().beside(levels) {
                *draw = Floats::of(simd, draw).scale_add(scale, Floats::of(simd, level)).pack();
            }
        }
    }
}
