//! The step size α and the momentum β of one agent's descent, by Nesterov's method.
//!
//! Under a steady gradient, each step goes η = α / (1 − β) Newton steps. If the noise of a whole Newton step costs the
//! share ν of the Lagrangian, then the iterates wander around the optimum at a cost of η ν / 2. That cost is the
//! temperature, which sets η. α stays small enough for the steep directions, and β makes up the rest along the flat
//! ones.

use serde::{Deserialize, Serialize};

/// The largest α, as a share of a Newton step. With more, several inputs that do nearly the same would overshoot together.
const LONGEST_STEP: f64 = 0.25;
/// The share of the newest batch in the running mean of the noise.
const NOISE_UPDATE: f64 = 0.25;
/// A runaway multiplies the longest step by this factor, and each epoch without a runaway divides the step by it.
const RUNAWAY_BACKOFF: f64 = 0.7;

#[derive(Clone, Serialize, Deserialize)]
pub struct Momentum {
    /// The running mean of ν times the rollouts of a batch. The mean is geometric, so that one wild batch is soon
    /// forgotten.
    noise: Option<f64>,
    longest_step: f64,
}

pub struct Rates {
    pub step_size: f64,
    pub momentum: f64,
}

impl Momentum {
    pub const INITIAL: Self = Self { noise: None, longest_step: LONGEST_STEP };

    /// The rates for a batch of `rollouts` whose ν is `noise`. `steps` is the length of the epoch.
    pub fn rates(&mut self, noise: f64, rollouts: usize, steps: usize, temperature: f64) -> Rates {
        let newest = noise * rollouts as f64;
        let usual = self.noise.map_or(newest, |earlier| earlier * (newest / earlier).powf(NOISE_UPDATE));
        self.noise = Some(usual).filter(|usual| usual.is_normal());
        // A wild batch shortens its own step, as in gradient clipping.
        let affordable = 2.0 * temperature * rollouts as f64 / usual.max(newest / 2.0);
        let step_size = affordable.min(self.longest_step);
        // The velocity must be forgotten within an epoch, or the line search could not judge it.
        let rate = affordable.min(step_size * steps as f64);
        Rates { step_size, momentum: if rate > 0.0 { 1.0 - step_size / rate } else { 0.0 } }
    }

    /// Shortens the step after a runaway. The factor is squared, because [`Self::recover`] takes one back at the
    /// epoch's end.
    pub fn slow_down(&mut self) {
        self.longest_step *= RUNAWAY_BACKOFF * RUNAWAY_BACKOFF;
    }

    pub fn recover(&mut self) {
        self.longest_step = LONGEST_STEP.min(self.longest_step / RUNAWAY_BACKOFF);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_noise_of_the_iterates_costs_the_temperature() {
        for noise in [0.01, 0.05, 1.0] {
            let Rates { step_size, momentum } = Momentum::INITIAL.clone().rates(noise, 96, 64, 0.01);
            assert!((step_size / (1.0 - momentum) * noise / 2.0 - 0.01).abs() < 1e-12 && step_size <= LONGEST_STEP);
        }
    }

    #[test]
    fn a_single_step_has_no_momentum_and_a_wild_batch_is_clipped() {
        let mut momentum = Momentum::INITIAL;
        assert_eq!(momentum.rates(1e-3, 96, 1, 0.01).momentum, 0.0);
        assert!(momentum.rates(1e3, 96, 64, 0.01).step_size <= 4e-5);
        assert_eq!(momentum.rates(1e-3, 96, 64, 0.01).step_size, LONGEST_STEP);
    }

    #[test]
    fn the_step_is_shorter_for_one_epoch_after_a_runaway() {
        let mut momentum = Momentum::INITIAL;
        momentum.slow_down();
        let longest = [(); 3].map(|()| {
            momentum.recover();
            (momentum.longest_step / LONGEST_STEP * 100.0).round()
        });
        assert_eq!(longest, [70.0, 100.0, 100.0]);
    }
}
