//! The max-oracle: the λ in [0, Λ] that maximises the Lagrangian of the gain after the step.
//!
//! The step depends on λ too, and both are taken to first order. For a very short step this is the paper's oracle: λ is
//! Λ if the bound is broken, and 0 if not. For a longer step, a λ in between lands the gain on the bound.

use serde::{Deserialize, Serialize};

use crate::numeric::Uncertain;

/// The cap Λ, as a multiple of cost / quantity. A bound that this price does not enforce is out of reach.
pub const GREATEST_MULTIPLIER: f64 = 1000.0;
/// A quantity may exceed its bound by this share. Staying below the bound may waste the same share of the cost.
const BOUND_TOLERANCE: f64 = 6e-3;

#[derive(Clone, Serialize, Deserialize)]
pub struct Oracle {
    /// The bound of each constraint, if it has one.
    bounds: Vec<Option<f64>>,
    /// The cost, then each constrained quantity, under the committed gain.
    levels: Vec<Uncertain>,
    /// The weight 1 of the cost, then each λ. They define the Lagrangian that the agents descend.
    weights: Vec<f64>,
    /// For each quantity, the last change that was asked of its λ, and the share of that change that was made.
    changes: Vec<f64>,
    relaxations: Vec<f64>,
}

/// A row for each bounded quantity. The row has the quantity's fall in a whole step on the Lagrangian, and then its
/// fall along the gradient of each bounded quantity.
pub type Slopes = Vec<Vec<Uncertain>>;

impl Oracle {
    /// `levels` is a first guess of the cost and of each quantity.
    pub fn new(bounds: Vec<Option<f64>>, levels: &[f64]) -> Self {
        Self {
            bounds,
            levels: levels.iter().map(|&value| Uncertain { value, variance: f64::INFINITY }).collect(),
            weights: unit_weights(levels.len(), 0),
            changes: vec![0.0; levels.len()],
            relaxations: vec![1.0; levels.len()],
        }
    }

    pub fn bounds(&self) -> &[Option<f64>] {
        &self.bounds
    }

    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    pub fn levels(&self) -> Vec<f64> {
        self.levels.iter().map(|level| level.value).collect()
    }

    pub fn cost(&self) -> f64 {
        self.levels[0].value
    }

    /// The quantities that have a bound.
    pub fn bounded(&self) -> Vec<usize> {
        (1..=self.bounds.len()).filter(|&quantity| self.bounds[quantity - 1].is_some()).collect()
    }

    /// The functions whose gradients the agents take, as weights on the quantities: the Lagrangian, then each bounded
    /// quantity.
    pub fn objectives(&self) -> Vec<Vec<f64>> {
        let alone = |quantity| unit_weights(self.weights.len(), quantity);
        [self.weights.clone()].into_iter().chain(self.bounded().into_iter().map(alone)).collect()
    }

    /// Takes in a measurement under the committed gain.
    pub fn observe(&mut self, quantity: usize, measured: Uncertain) {
        self.levels[quantity] = self.levels[quantity].fused(measured);
    }

    /// Takes in the changes that the line search saw for the step. A rollout is too short to show all of a large
    /// change, so each counts as uncertain by a quarter of its size.
    pub fn note_step(&mut self, changes: &[Uncertain]) {
        for (level, &change) in self.levels.iter_mut().zip(changes) {
            *level = level.plus(change).plus(Uncertain::around_zero(change.value / 4.0));
        }
    }

    /// Call this when the gain has changed in a way that was not measured.
    pub fn forget_levels(&mut self) {
        self.levels.iter_mut().for_each(|level| level.variance = f64::INFINITY);
    }

    fn excess(&self, quantity: usize) -> Uncertain {
        let level = self.levels[quantity];
        Uncertain { value: level.value - self.bounds[quantity - 1].unwrap_or(level.value), ..level }
    }

    /// The cap Λ on a quantity's multiplier.
    fn cap(&self, quantity: usize) -> f64 {
        let size = self.levels[quantity].value.abs().max(self.bounds[quantity - 1].unwrap_or(0.0).abs());
        if size > 0.0 { GREATEST_MULTIPLIER * self.cost() / size } else { 0.0 }
    }

    /// The weights for a whole Newton step.
    pub fn for_whole_step(&self, slopes: &Slopes) -> Vec<f64> {
        self.maximiser(slopes, 1.0, &|quantity| self.cap(quantity))
    }

    /// The weights for a step of this `length`. A shorter step needs a larger λ to reach the bound, but gets at most
    /// twice the λ of the `whole` step, since the slopes hold only nearby.
    pub fn for_step(&self, slopes: &Slopes, length: f64, whole: &[f64]) -> Vec<f64> {
        self.maximiser(slopes, length, &|quantity| self.cap(quantity).min(2.0 * whole[quantity]))
    }

    /// Moves each λ towards its value for a `whole` step. In a long epoch the gain follows λ further than the slopes
    /// foresee. So, by Kesten's rule, the share of the move is halved whenever its sign changes, and grows again
    /// otherwise.
    pub fn adopt(&mut self, whole: &[f64]) {
        for quantity in self.bounded() {
            let change = whole[quantity] - self.weights[quantity];
            let factor = if change * self.changes[quantity] < 0.0 { 0.5 } else { 1.5 };
            self.relaxations[quantity] = (self.relaxations[quantity] * factor).min(1.0);
            self.weights[quantity] += self.relaxations[quantity] * change;
            self.changes[quantity] = change;
        }
    }

    /// Maximises the Lagrangian by coordinate ascent, over one multiplier at a time.
    fn maximiser(&self, slopes: &Slopes, length: f64, cap: &dyn Fn(usize) -> f64) -> Vec<f64> {
        let bounded = self.bounded();
        let mut weights = self.weights.clone();
        for (index, &quantity) in bounded.iter().enumerate().cycle().take(bounded.len().pow(2) * 20) {
            let (on_lagrangian, along) = (slopes[index][0], &slopes[index][1..]);
            let others = bounded.iter().zip(along).filter(|(other, _)| **other != quantity);
            let fall: f64 = others.map(|(&other, slope)| slope.value * (weights[other] - self.weights[other])).sum();
            let missing = self.excess(quantity).value / length - on_lagrangian.value - fall;
            // A quantity surely falls along its own gradient, whatever the noise says.
            let unclamped = self.weights[quantity] + missing / along[index].value.max(along[index].error());
            if !unclamped.is_nan() {
                weights[quantity] = unclamped.min(cap(quantity)).max(0.0);
            }
        }
        weights
    }

    /// The share of the cost that would be saved by going right up to each bound. Beyond a bound it is negative.
    pub fn unused_slack(&self) -> Uncertain {
        let priced = |quantity: usize| self.excess(quantity).scaled(-self.weights[quantity] / self.cost());
        self.bounded().into_iter().map(priced).fold(Uncertain::default(), Uncertain::plus)
    }

    /// Whether a bounded quantity is known too roughly to say that it keeps its bound.
    pub fn is_in_doubt(&self) -> bool {
        self.bounded().into_iter().any(|quantity| {
            let (excess, bound) = (self.excess(quantity), self.bounds[quantity - 1].unwrap_or(0.0));
            4.0 * excess.error() > excess.value.abs().max(BOUND_TOLERANCE * bound.abs())
        })
    }

    /// Whether each quantity is surely near enough to its bound, or below the bound at no great price.
    pub fn is_satisfied(&self) -> bool {
        let is_kept = |quantity: usize| {
            self.bounds[quantity - 1]
                .is_none_or(|bound| self.excess(quantity).at_most() <= BOUND_TOLERANCE * bound.abs())
        };
        self.bounded().into_iter().all(is_kept) && self.unused_slack().at_most() <= BOUND_TOLERANCE
    }

    /// Whether a quantity is surely over its bound, though its multiplier is about Λ.
    pub fn is_out_of_reach(&self) -> bool {
        let is_stuck = |quantity: usize| {
            2.0 * self.weights[quantity] > self.cap(quantity) && self.excess(quantity).scaled(-1.0).at_most() < 0.0
        };
        self.bounded().into_iter().any(is_stuck)
    }
}

/// The weights that pick one of `count` quantities.
pub fn unit_weights(count: usize, quantity: usize) -> Vec<f64> {
    (0..count).map(|other| f64::from(other == quantity)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exact(value: f64) -> Uncertain {
        Uncertain { value, variance: 0.0 }
    }

    fn oracle_at(levels: &[f64], bounds: &[f64]) -> Oracle {
        let mut oracle = Oracle::new(bounds.iter().copied().map(Some).collect(), levels);
        levels.iter().enumerate().for_each(|(quantity, &level)| oracle.observe(quantity, exact(level)));
        oracle
    }

    fn slopes(rows: &[&[f64]]) -> Slopes {
        rows.iter().map(|row| row.iter().copied().map(exact).collect()).collect()
    }

    #[test]
    fn for_a_very_short_step_it_is_the_papers_oracle() {
        let slopes = slopes(&[&[-1.0, 2.0]]);
        for (risk, multiplier) in [(10.1, GREATEST_MULTIPLIER * 5.0 / 10.1), (9.9, 0.0)] {
            let oracle = oracle_at(&[5.0, risk], &[10.0]);
            assert_eq!(oracle.maximiser(&slopes, 1e-9, &|quantity| oracle.cap(quantity)), [1.0, multiplier]);
        }
    }

    #[test]
    fn a_whole_step_lands_on_each_bound_that_binds() {
        let slopes = slopes(&[&[-1.0, 2.0, 1.0, 0.0], &[-2.0, 1.0, 3.0, 0.0], &[0.0, 0.0, 0.0, 1.0]]);
        let oracle = oracle_at(&[5.0, 13.0, 15.0, 1.0], &[10.0; 3]);
        // 2 λ₁ + λ₂ = 3 + 1, and λ₁ + 3 λ₂ = 5 + 2. The third is slack.
        let weights = oracle.for_whole_step(&slopes);
        assert!(weights.iter().zip([1.0, 1.0, 2.0, 0.0]).all(|(weight, exact)| (weight - exact).abs() < 1e-12));
        assert!(!oracle.is_satisfied() && !oracle.is_out_of_reach());
    }

    #[test]
    fn a_multiplier_settles_though_each_target_overshoots_fivefold() {
        let mut oracle = oracle_at(&[5.0, 10.0], &[10.0]);
        for _ in 0..30 {
            let multiplier = oracle.weights[1];
            oracle.adopt(&[1.0, multiplier + 5.0 * (2.0 - multiplier)]);
        }
        assert!((oracle.weights[1] - 2.0).abs() < 1e-3);
    }
}
