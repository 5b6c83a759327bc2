//! What the impulse response of a gain says of the scales of learning: the curvature of each input, and the memory.

use serde::{Deserialize, Serialize};

use crate::model::Tick;

/// The limits on a rollout, in ticks. Shorter rollouts would waste the budget, which counts rollouts. Longer ones would
/// take too much time.
pub const SHORTEST_ROLLOUT: Tick = 192;
pub const LONGEST_ROLLOUT: Tick = 1 << 15;
/// A reset counts as forgotten when this share of a response is left.
pub const FORGOTTEN: f64 = 1e-3;

/// A response has died out when this share of it is left. The share is tiny, since an unstable mode may hardly show in
/// the cost.
const DIED_OUT: f64 = 1e-12;

#[derive(Clone, Serialize, Deserialize)]
pub struct Response {
    /// For each agent, input and quantity, the sum of the response to a unit impulse. That sum is the quantity's
    /// curvature in the input, R + B'PB. It is zero for an agent that was not heard.
    pub curvatures: Vec<Vec<Vec<f64>>>,
    /// For each agent and input, an impulse that is small for this plant.
    pub impulses: Vec<Vec<f64>>,
    pub decay: Decay,
    /// Whether the response was measured without noise. It then includes the response to one tick of noise.
    pub is_noiseless: bool,
}

/// How a response dies out.
#[derive(Clone, Serialize, Deserialize)]
pub struct Decay {
    pub marks: Vec<Tick>,
    /// The share of the whole response that lies between each mark and the next.
    pub parts: Vec<f64>,
}

impl Response {
    /// Fills in the curvatures of `earlier` for the agents that were not heard.
    pub fn filled_in_from(mut self, earlier: &Self) -> Self {
        for (measured, known) in self.curvatures.iter_mut().zip(&earlier.curvatures) {
            if measured.iter().all(|input| input[0] == 0.0) {
                measured.clone_from(known);
            }
        }
        self
    }

    /// The length of a rollout that misses this `share` of the cost's response to a change of the gain. The response is
    /// a square, so the signals themselves take twice as long to fall that far.
    pub fn horizon(&self, share: f64) -> Tick {
        // A slow mode that the inputs hardly move may still carry much of the noise, and only a noiseless test sees
        // such a mode.
        let share = if self.is_noiseless { share } else { (share * share).max(self.died_out()) };
        (2 * self.decay.time_until(share)).clamp(SHORTEST_ROLLOUT, LONGEST_ROLLOUT)
    }

    /// The number of ticks in which a reset is forgotten.
    pub fn warmup(&self) -> Tick {
        self.horizon(FORGOTTEN)
    }

    /// The share that is left when the response has died out. A difference of noisy rollouts has only half the digits.
    pub fn died_out(&self) -> f64 {
        if self.is_noiseless { DIED_OUT } else { DIED_OUT.sqrt() }
    }

    /// The number of ticks in which the response dies out.
    pub fn lifetime(&self) -> Tick {
        self.decay.time_until(self.died_out())
    }
}

impl Decay {
    /// The tick at which only `share` of the response is left. Between marks, the response is taken to fall exponentially.
    fn time_until(&self, share: f64) -> Tick {
        let left = |mark: usize| self.parts[mark..].iter().sum::<f64>();
        let Some(mark) = (1..self.parts.len()).find(|&mark| left(mark) <= share) else {
            return self.marks[self.parts.len()];
        };
        let progress = (left(mark - 1) / share).ln() / (left(mark - 1) / left(mark).max(share * share)).ln();
        self.marks[mark - 1] + (progress * f64::from(self.marks[mark] - self.marks[mark - 1])).ceil() as Tick
    }
}
