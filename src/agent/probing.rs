//! What a feedback loop does beyond u = −K x: impulses, dither, and samples of the states.

use std::ops::Range;

use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::model::Tick;
use crate::numeric::{Beside, Key, Lanes, PACK};
use crate::protocol::{Impulse, Plan, Trial};

/// How often in a rollout the states are sampled. More would only repeat what the slow ones show.
const STATE_SAMPLES: Tick = 32;

#[derive(Default)]
pub struct Probing {
    /// Each with its lane in place of its rollout.
    impulses: Vec<Impulse>,
    /// For each input.
    amplitudes: Vec<f32>,
    /// For each chunk of lanes, so that no sign depends on how the rollouts were shared out.
    signs: Vec<Xoshiro256PlusPlus>,
    /// The last first.
    sample_ticks: Vec<Tick>,
}

impl Probing {
    pub fn new(trial: Option<&Trial>, inputs: usize, key: Key, plan: &Plan, rollouts: Range<usize>) -> Self {
        match (trial, &plan.marks[..]) {
            (Some(Trial::Impulses(impulses)), _) => {
                let here =
                    impulses.iter().filter(|impulse| impulse.input < inputs && rollouts.contains(&impulse.rollout));
                let impulses = here.map(|&impulse| Impulse { rollout: impulse.rollout - rollouts.start, ..impulse });
                Self { impulses: impulses.collect(), ..Self::default() }
            }
            (Some(Trial::Dither(amplitudes)), &[first, .., end]) => {
                let spacing = ((end - first) / STATE_SAMPLES).max(1) as usize;
                Self {
                    impulses: Vec::new(),
                    amplitudes: amplitudes.iter().copied().take(inputs).collect(),
                    signs: rollouts.step_by(PACK).map(|first| key.with(first as u64).generator()).collect(),
                    sample_ticks: (first..end).rev().step_by(spacing).take(STATE_SAMPLES as usize).collect(),
                }
            }
            _ => Self::default(),
        }
    }

    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        self.impulses.is_empty() && self.signs.is_empty()
    }

    /// Adds this tick's excitation to `control`. Returns whether the states are to be sampled.
    pub fn excite(&mut self, tick: Tick, control: &mut Lanes) -> bool {
        for Impulse { input, rollout: lane, size } in self.impulses.drain(..) {
            control.set(input, lane, control.get(input, lane) + f64::from(size));
        }
        for (chunk, signs) in self.signs.iter_mut().enumerate() {
            for (pack, &amplitude) in control.chunk_mut(chunk).iter_mut().beside(&self.amplitudes) {
                let bits: u8 = signs.random();
                for (lane, value) in pack.0.iter_mut().enumerate() {
                    *value += f64::from(amplitude) * f64::from(i32::from(bits >> lane & 1) * 2 - 1);
                }
            }
        }
        self.sample_ticks.pop_if(|due| *due == tick).is_some()
    }
}
