//! The signals that an agent adds to its commands, so that the plant's response to them can be measured.

use std::ops::Range;

use rand::RngExt;
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::layout::Layout;
use crate::model::Tick;
use crate::numeric::{Beside, Key, Lanes, PACK, Purpose};
use crate::protocol::{DITHER_BANDS, DitherSize, Impulse, Plan, SURVEY_SAMPLES, Survey, Trial, WASHOUT};

/// How often in a rollout the states are sampled. More would only repeat what the slow ones show.
const STATE_SAMPLES: Tick = 32;

/// The impulses or random signs that a coordinator's trial adds, and the ticks in which the trial samples the states.
#[derive(Default)]
pub struct TrialExcitation {
    /// The `rollout` of each impulse here is its lane in the block. Each comes with the tick in which it ends.
    impulses: Vec<(Impulse, Tick)>,
    /// Each input gets random signs times its amplitude.
    amplitudes: Vec<f32>,
    /// Each chunk of lanes has its own generator, so that no sign depends on how the rollouts were shared out.
    signs: Vec<Xoshiro256PlusPlus>,
    /// The ticks in which the states are still to be sampled, in descending order.
    sample_ticks: Vec<Tick>,
    /// In a survey, the signs that each chunk holds on each input. Its lanes hold theirs for ever longer times, so that
    /// the slow states move too.
    held: Vec<u8>,
}

impl TrialExcitation {
    pub fn new(trial: Option<&Trial>, inputs: usize, key: Key, plan: &Plan, rollouts: Range<usize>) -> Self {
        match (trial, &plan.marks[..]) {
            (Some(Trial::Impulses(impulses)), _) => {
                Self::of_pulses(impulses.iter().map(|&impulse| (impulse, 1)), inputs, rollouts)
            }
            (Some(Trial::Pulses(pulses)), _) => Self::of_pulses(pulses.iter().copied(), inputs, rollouts),
            (Some(Trial::Dither(amplitudes) | Trial::Survey(Survey { dither: amplitudes, .. })), &[first, .., end]) => {
                let is_survey = matches!(trial, Some(Trial::Survey(_)));
                let samples = if is_survey { SURVEY_SAMPLES } else { STATE_SAMPLES };
                let spacing = ((end - first) / samples).max(1) as usize;
                Self {
                    impulses: Vec::new(),
                    held: vec![0; usize::from(is_survey) * inputs * rollouts.len().div_ceil(PACK)],
                    amplitudes: amplitudes.iter().copied().take(inputs).collect(),
                    signs: rollouts.step_by(PACK).map(|first| key.with(first as u64).generator()).collect(),
                    sample_ticks: (first..end).rev().step_by(spacing).take(samples as usize).collect(),
                }
            }
            _ => Self::default(),
        }
    }

    fn of_pulses(pulses: impl Iterator<Item = (Impulse, Tick)>, inputs: usize, rollouts: Range<usize>) -> Self {
        let here = pulses.filter(|(impulse, _)| impulse.input < inputs && rollouts.contains(&impulse.rollout));
        let impulses =
            here.map(|(impulse, end)| (Impulse { rollout: impulse.rollout - rollouts.start, ..impulse }, end));
        Self { impulses: impulses.collect(), ..Self::default() }
    }

    #[inline(always)]
    pub fn is_idle(&self) -> bool {
        self.impulses.is_empty() && self.signs.is_empty()
    }

    /// Adds this tick's excitation to `control`. Returns whether the states are to be sampled.
    pub fn excite(&mut self, tick: Tick, control: &mut Lanes) -> bool {
        self.impulses.retain(|&(Impulse { input, rollout: lane, size }, end)| {
            control.set(input, lane, control.get(input, lane) + f64::from(size));
            tick + 1 < end
        });
        for (chunk, signs) in self.signs.iter_mut().enumerate() {
            let inputs = control.rows();
            for (input, (pack, &amplitude)) in control.chunk_mut(chunk).iter_mut().beside(&self.amplitudes).enumerate()
            {
                let mut bits: u8 = signs.random();
                if let Some(held) = self.held.get_mut(chunk * inputs + input) {
                    // Lane l draws anew every 2^l ticks.
                    let renewed = u8::MAX >> 7u32.saturating_sub(tick.trailing_zeros());
                    bits = bits & renewed | *held & !renewed;
                    *held = bits;
                }
                for (lane, value) in pack.0.iter_mut().enumerate() {
                    *value += f64::from(amplitude) * f64::from(i32::from(bits >> lane & 1) * 2 - 1);
                }
            }
        }
        self.sample_ticks.pop_if(|due| *due == tick).is_some()
    }
}

/// The three random signals on one input, each with a variance of one, and the running mean of their sum.
type Bands = ([f64; 3], f64);

/// Random signals in three bands of frequency, from whose effects a model can be fitted.
pub struct Dither {
    /// There is one size for each of the agent's inputs.
    pub sizes: Vec<DitherSize>,
    /// Each lane has a generator, and the bands of each input.
    lanes: Vec<(Xoshiro256PlusPlus, Vec<Bands>)>,
}

impl Dither {
    /// The dither of one agent in these `rollouts`, if the plan has any.
    pub fn new(layout: &Layout, plan: &Plan, rollouts: Range<usize>) -> Option<Self> {
        let dither = plan.dither.as_ref()?;
        let sizes = Vec::from_iter(dither.sizes.get(layout.index)?.iter().copied().take(layout.free.len()));
        let key = Key::new(dither.seed, Purpose::Dither).with(layout.index as u64);
        let lane = |rollout| (key.with(plan.stream(rollout)).generator(), vec![Default::default(); sizes.len()]);
        Some(Self { lanes: rollouts.map(lane).collect(), sizes })
    }

    pub fn add_to(&mut self, control: &mut Lanes) {
        for (lane, (generator, inputs)) in self.lanes.iter_mut().enumerate() {
            for (input, ((bands, mean), size)) in inputs.iter_mut().zip(&self.sizes).enumerate() {
                for (band, kept) in bands.iter_mut().zip(DITHER_BANDS) {
                    *band = kept * *band + (1.0 - kept * kept).sqrt() * generator.sample::<f64, _>(StandardNormal);
                }
                let sum: f64 = bands.iter().zip(size.bands).map(|(band, size)| band * size).sum();
                let washed = if sum == 0.0 { 0.0 } else { sum - *mean };
                *mean += (1.0 - WASHOUT) * (sum - *mean);
                control.set(input, lane, control.get(input, lane) + washed.min(size.most).max(-size.most));
            }
        }
    }
}
