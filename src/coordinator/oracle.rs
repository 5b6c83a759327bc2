//! The max-oracle: the λ in [0, Λ] that maximises the Lagrangian of the gain after the step.
//!
//! The step depends on λ too, and both are taken to first order. For a very short step this is the paper's oracle:
//! λ is Λ if the bound is broken, and 0 if not. For a longer one, a λ in between lands the gain on the bound.

use serde::{Deserialize, Serialize};

use super::constants::{BOUND_TOLERANCE, GREATEST_MULTIPLIER, MULTIPLIER_GAIN, STEPS_JUDGED};
use crate::numeric::{Estimate, Uncertain, sort_by};

#[derive(Clone, Serialize, Deserialize)]
pub struct Oracle {
    /// One for each constraint.
    bounds: Vec<Option<f64>>,
    /// The cost, then each constrained quantity, under the committed gain.
    levels: Vec<Uncertain>,
    /// One for the cost, then each constraint's λ for a whole Newton step.
    pub weights: Vec<f64>,
    /// Those of the last steps, the newest first.
    chosen: Vec<Vec<f64>>,
}

/// By how much each quantity falls along each quantity's gradient.
pub type Slopes = Vec<Vec<Uncertain>>;

impl Oracle {
    pub fn new(bounds: Vec<Option<f64>>) -> Self {
        let weights = [1.0].into_iter().chain(bounds.iter().map(|_| 0.0)).collect();
        Self { levels: Vec::new(), weights, chosen: Vec::new(), bounds }
    }

    pub fn bounds(&self) -> &[Option<f64>] {
        &self.bounds
    }

    /// The quantities whose gradients make a step: the cost, and those with a bound.
    pub fn steering(&self) -> Vec<usize> {
        (0..=self.bounds.len()).filter(|&quantity| quantity == 0 || self.bounds[quantity - 1].is_some()).collect()
    }

    pub fn cost(&self) -> f64 {
        self.levels[0].value
    }

    /// Takes each quantity as a batch has measured it.
    pub fn observe(&mut self, measured: &[Uncertain]) {
        match self.levels.is_empty() {
            true => self.levels = measured.to_vec(),
            false => self.levels.iter_mut().zip(measured).for_each(|(level, &measured)| *level = level.fused(measured)),
        }
    }

    /// Takes the changes that the line search saw for the step. A rollout is too short to show all of a large
    /// one, so each counts as uncertain by a quarter of its size.
    pub fn note_step(&mut self, changes: &[Uncertain]) {
        for (level, &change) in self.levels.iter_mut().zip(changes) {
            *level = level.plus(change).plus(Uncertain::around_zero(change.value / 4.0));
        }
    }

    /// For a gain that has changed in a way that was not measured.
    pub fn forget_levels(&mut self) {
        self.levels.iter_mut().for_each(|level| level.variance = f64::INFINITY);
    }

    fn excess(&self, quantity: usize) -> Uncertain {
        let level = self.levels[quantity];
        Uncertain { value: level.value - self.bounds[quantity - 1].unwrap_or(level.value), ..level }
    }

    /// Λ.
    fn cap(&self, quantity: usize) -> f64 {
        let size = self.levels[quantity].value.abs().max(self.bounds[quantity - 1].unwrap_or(0.0).abs());
        if size > 0.0 { GREATEST_MULTIPLIER * self.cost() / size } else { 0.0 }
    }

    /// Chooses the multipliers for a whole Newton step, which define the Lagrangian until the next.
    pub fn choose(&mut self, slopes: &Slopes) {
        self.weights = self.maximiser(slopes, 1.0, &|quantity| self.cap(quantity));
        self.chosen.insert(0, self.weights.clone());
        self.chosen.truncate(STEPS_JUDGED);
    }

    /// For a walk, which must live with them: takes each multiplier's median over the last steps.
    pub fn steady(&mut self) {
        for (quantity, weight) in self.weights.iter_mut().enumerate() {
            let mut recent: Vec<f64> = self.chosen.iter().map(|weights| weights[quantity]).collect();
            sort_by(&mut recent, f64::total_cmp);
            *weight = recent.get(recent.len() / 2).copied().unwrap_or(*weight);
        }
    }

    /// After a walk, which has had time to follow the multipliers: moves each by the share of its bound that was missed.
    pub fn follow_walk(&mut self, levels: &[Estimate]) {
        for &quantity in &self.steering()[1..] {
            let excess = self.bounds[quantity - 1].map_or(0.0, |bound| (levels[quantity].mean() - bound) / bound.abs());
            let factor = (MULTIPLIER_GAIN * excess).exp().clamp(0.5, 2.0);
            self.weights[quantity] *= if factor.is_nan() { 1.0 } else { factor };
        }
    }

    /// The weights for a step of this length. A shorter one needs a larger λ to reach the bound, but gets at most
    /// twice the whole step's, since the slopes hold only nearby.
    pub fn weights_for(&self, slopes: &Slopes, length: f64) -> Vec<f64> {
        self.maximiser(slopes, length, &|quantity| self.cap(quantity).min(2.0 * self.weights[quantity]))
    }

    /// By maximising over one multiplier at a time.
    fn maximiser(&self, slopes: &Slopes, length: f64, cap: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let bounded = &self.steering()[1..];
        let mut weights = self.weights.clone();
        for &quantity in bounded.iter().cycle().take(bounded.len().pow(2) * 20) {
            let own = slopes[quantity][quantity];
            let others = slopes[quantity].iter().zip(&weights).enumerate().filter(|(other, _)| *other != quantity);
            let fall: f64 = others.map(|(_, (slope, weight))| slope.value * weight).sum();
            // A quantity surely falls along its own gradient, whatever the noise says.
            let wanted = (self.excess(quantity).value / length - fall) / own.value.max(own.error());
            if !wanted.is_nan() {
                weights[quantity] = wanted.min(cap(quantity)).max(0.0);
            }
        }
        weights
    }

    /// The cost that would be saved by going right up to each bound. Beyond a bound it is negative.
    pub fn unused_slack(&self) -> Uncertain {
        let priced = |&quantity: &usize| self.excess(quantity).scaled(-self.weights[quantity]);
        self.steering()[1..].iter().map(priced).fold(Uncertain::default(), Uncertain::plus)
    }

    /// Whether each quantity is surely near enough to its bound, or below it at no great price.
    pub fn is_satisfied(&self) -> bool {
        let is_kept = |&quantity: &usize| {
            self.bounds[quantity - 1]
                .is_none_or(|bound| self.excess(quantity).at_most() <= BOUND_TOLERANCE * bound.abs())
        };
        self.steering()[1..].iter().all(is_kept) && self.unused_slack().at_most() <= BOUND_TOLERANCE * self.cost()
    }

    /// Whether a quantity is surely over its bound, though its multiplier is about Λ.
    pub fn is_exhausted(&self) -> bool {
        let is_stuck = |&quantity: &usize| {
            2.0 * self.weights[quantity] > self.cap(quantity) && self.excess(quantity).scaled(-1.0).at_most() < 0.0
        };
        self.steering()[1..].iter().any(is_stuck)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn oracle_at(levels: &[f64], bounds: &[f64]) -> Oracle {
        let mut oracle = Oracle::new(bounds.iter().copied().map(Some).collect());
        oracle.observe(&Vec::from_iter(levels.iter().map(|&value| Uncertain { value, variance: 0.0 })));
        oracle
    }

    fn slopes(rows: &[&[f64]]) -> Slopes {
        rows.iter().map(|row| row.iter().map(|&value| Uncertain { value, variance: 0.0 }).collect()).collect()
    }

    #[test]
    fn for_a_very_short_step_it_is_the_papers_oracle() {
        let slopes = slopes(&[&[0.0, 0.0], &[-1.0, 2.0]]);
        for (risk, multiplier) in [(10.1, GREATEST_MULTIPLIER * 5.0 / 10.1), (9.9, 0.0)] {
            let oracle = oracle_at(&[5.0, risk], &[10.0]);
            assert_eq!(oracle.maximiser(&slopes, 1e-9, &|quantity| oracle.cap(quantity)), [1.0, multiplier]);
        }
    }

    #[test]
    fn a_whole_step_lands_on_each_bound_that_binds() {
        let slopes = slopes(&[&[0.0; 4], &[-1.0, 2.0, 1.0, 0.0], &[-2.0, 1.0, 3.0, 0.0], &[0.0, 0.0, 0.0, 1.0]]);
        let mut oracle = oracle_at(&[5.0, 13.0, 15.0, 1.0], &[10.0; 3]);
        oracle.choose(&slopes);
        // 2 λ₁ + λ₂ = 3 + 1, and λ₁ + 3 λ₂ = 5 + 2. The third is slack.
        assert!(oracle.weights.iter().zip([1.0, 1.0, 2.0, 0.0]).all(|(weight, exact)| (weight - exact).abs() < 1e-12));
        assert!(!oracle.is_satisfied() && !oracle.is_exhausted());
    }
}
