//! The max-oracle: λ is Λ if the constraint is violated, and 0 if not.

use serde::{Deserialize, Serialize};

use super::schedule::Trend;

/// Λ lies between these multiples of cost / quantity.
const LEAST_CAP: f64 = 0.02;
const GREATEST_CAP: f64 = 1000.0;
/// Λ is tuned until the oracle fires this often. The nearer Λ is to the optimal multiplier, the less
/// noise its switching adds; the room above lets the gain be pushed back within the bound.
const DUTY_CYCLE: f64 = 0.7;
/// At the first step: the share of an excess that is carried into later verdicts, and the rate at
/// which Λ adapts. Both slow down with the steps, or they would outrun the gain and oscillate.
const MEMORY: f64 = 0.3;
const ADAPTATION: f64 = 0.2;
/// The most that is carried, as a share of the quantity.
const MOST_INTEGRAL: f64 = 0.05;

/// The oracle of one constraint.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Oracle {
    pub bound: Option<f64>,
    /// Λ.
    cap: f64,
    /// Cost per unit of the quantity, at the start.
    unit: f64,
    /// The integral of past excesses. With them in the verdict, noise cannot shift the mean off the bound.
    excess_integral: f64,
    /// How often it has fired lately.
    duty_cycle: f64,
    excess: Trend,
}

impl Oracle {
    pub fn new(bound: Option<f64>, cost: f64, value: f64) -> Self {
        let size = value.abs().max(bound.unwrap_or(0.0).abs());
        let unit = if bound.is_some() && size > 0.0 { cost / size } else { 0.0 };
        Self {
            bound,
            cap: unit / DUTY_CYCLE,
            unit,
            excess_integral: 0.0,
            duty_cycle: DUTY_CYCLE,
            excess: Trend::default(),
        }
    }

    /// Takes the quantity as just measured, and returns λ. `step_ratio` is the step's share of the first.
    pub fn choose(&mut self, value: f64, step_ratio: f64) -> f64 {
        let Some(bound) = self.bound else {
            return 0.0;
        };
        let excess = value - bound;
        let most = MOST_INTEGRAL * value.abs().max(bound.abs());
        let fired = f64::from(excess + self.excess_integral > 0.0);
        let multiplier = fired * self.cap;
        self.excess_integral = (self.excess_integral + MEMORY * step_ratio * excess).clamp(-most, most);
        self.duty_cycle += 0.1 * (fired - self.duty_cycle);
        let [recent, earlier] = self.excess.add(excess).map(f64::abs);
        // While the gain is far from the bound and closing in, Λ has not been tried out yet.
        if recent < most || recent > 0.95 * earlier {
            self.scale_cap((ADAPTATION * step_ratio * (fired - DUTY_CYCLE)).exp());
        }
        multiplier
    }

    fn scale_cap(&mut self, factor: f64) {
        self.cap = (self.cap * factor).clamp(LEAST_CAP * self.unit, GREATEST_CAP * self.unit);
    }

    /// For a gain that has stopped moving: raises Λ if it has clearly been too small.
    pub fn escalate(&mut self) -> bool {
        let too_small = self.is_stuck() && !self.is_exhausted();
        if too_small {
            self.scale_cap(2.0);
        }
        too_small
    }

    fn is_stuck(&self) -> bool {
        self.duty_cycle > 0.9
            && self.bound.is_some_and(|bound| self.excess.means().iter().all(|&excess| excess > 0.01 * bound.abs()))
    }

    /// Whether a quantity over its bound has closed only a little of the gap between two reviews.
    pub fn is_crawling(&self, earlier: f64, value: f64) -> bool {
        self.is_stuck() && self.bound.is_some_and(|bound| earlier - value < 0.1 * (value - bound))
    }

    pub fn is_exhausted(&self) -> bool {
        self.is_stuck() && self.cap >= GREATEST_CAP * self.unit
    }

    /// The multiplier for which steps are sized.
    pub fn typical(&self) -> f64 {
        self.cap * self.duty_cycle.max(DUTY_CYCLE)
    }

    /// λ, averaged over the last iterations.
    pub fn mean_multiplier(&self) -> f64 {
        self.cap * self.duty_cycle
    }

    /// Whether a quantity known to `error` is surely within its bound, and not so far within it
    /// that this wastes much of `cost`.
    pub fn is_satisfied(&self, value: f64, error: f64, cost: f64) -> bool {
        self.bound.is_none_or(|bound| {
            let price = if self.cap > 2.0 * LEAST_CAP * self.unit { self.mean_multiplier() } else { 0.0 };
            let waste = price * (bound - value + 3.0 * error);
            value + 3.0 * error <= bound + 0.007 * bound.abs() && waste <= 0.012 * cost
        })
    }
}
