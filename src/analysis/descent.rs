//! Minimises the cost within the bounds, by sequential quadratic programming: each step and its multipliers solve the
//! linearised problem, with L-BFGS around the Gauss–Newton matrix. Every gain that it accepts is stable.

use std::collections::VecDeque;

use super::goal::{Goal, GoalSlopes, Tried};
use crate::interrupt::count_work;
use crate::numeric::{Matrix, Vector};

const MEMORY: usize = 100;
/// The steps between two checks of progress. A descent stops if `PATIENCE` more such spans would miss `cost_to_beat`.
const PROGRESS_STEPS: usize = 10;
const PATIENCE: f64 = 20.0;
/// A bound that has more than this share of room gets no gradient.
const NEARLY_ACTIVE: f64 = 0.05;
/// In one step, a multiplier may reach 1, or this many times its value. Multipliers and `PENALTY` are normalised.
const GROWTH: f64 = 4.0;
/// The weight on the square of each bound's excess, in the line search.
const PENALTY: f64 = 10.0;
/// The Gauss–Newton matrix is rebuilt after a step that saves this share of the cost, or after `SMALL_STEPS` others.
const LARGE_STEP: f64 = 1e-3;
const SMALL_STEPS: usize = 25;
/// A smaller saving is lost in round-off. Up to `UNSEEN_STEPS` such steps may be taken, to close in on the bounds.
const RESOLUTION: f64 = 1e-12;
const UNSEEN_STEPS: usize = 4;
const RESTORING_STEPS: usize = 20;

#[derive(Clone, Copy)]
pub struct Accuracy {
    /// A step must save this share of the cost to be worth taking. A bound may be missed by the share `bound`.
    pub cost: f64,
    pub bound: f64,
    /// A bound that needs a larger multiplier than this is out of reach.
    pub greatest_multiplier: f64,
    pub most_steps: usize,
    /// A result that costs more than this is of no use.
    pub cost_to_beat: f64,
}

impl Accuracy {
    pub const FULL: Self =
        Self { cost: 1e-14, bound: 1e-10, greatest_multiplier: 1e8, most_steps: 4000, cost_to_beat: f64::INFINITY };

    pub const fn within(cost: f64) -> Self {
        Self { cost, ..Self::FULL }
    }
}

#[derive(Clone)]
pub struct Reached {
    pub k: Matrix,
    /// The value of the objective that was minimised.
    pub cost: f64,
    /// The cost, then each constrained quantity, in the first case.
    pub values: Vec<f64>,
    /// The multiplier of each of the goal's bounds.
    pub multipliers: Vec<f64>,
    /// The largest share by which a bound is missed, or zero.
    pub excess: f64,
}

/// The state of a descent, with the cost and the bounds normalised.
struct Sqp<'a> {
    goal: &'a Goal<'a>,
    /// The cost is divided by `unit`, and each bound by its entry of `sizes`.
    unit: f64,
    sizes: Vec<f64>,
    multipliers: Vec<f64>,
    /// The L-BFGS history on the free entries, newest first: step, change of the Lagrangian's gradient, their product.
    history: VecDeque<(Vector, Vector, f64)>,
}

/// The gradients on the free entries: of the cost, and of each nearly active bound, with the bound's index.
struct Gradients {
    cost: Matrix,
    bounds: Vec<(usize, Matrix)>,
}

impl Gradients {
    fn lagrangian(&self, multipliers: &[f64]) -> Matrix {
        self.bounds.iter().fold(self.cost.clone(), |sum, (bound, gradient)| sum + gradient * multipliers[*bound])
    }
}

/// Starts from `k`, and from `multipliers` for the first of the bounds. `None` if `k` is not stable.
pub fn minimise(goal: &Goal, k: Matrix, multipliers: &[f64], accuracy: Accuracy) -> Option<Reached> {
    let mut tried = goal.try_out(k)?;
    let mut descent = Sqp::new(goal, &tried, multipliers);
    let (mut precondition, mut small_steps, mut unseen_steps) = (None, 0, 0);
    let mut last: Option<(Matrix, Matrix)> = None;
    let (mut last_merit, mut is_hopeless) = (f64::INFINITY, false);
    for step in 0..accuracy.most_steps {
        let excesses = descent.excesses(&tried);
        count_work("steps of descent");
        let (slopes, gradients) = descent.linearise(&tried, &excesses);
        if let Some((step, before)) = last.take() {
            descent.update_history(step, gradients.lagrangian(&descent.multipliers) - before);
        }
        let scale =
            precondition.get_or_insert_with(|| goal.preconditioner(&goal.curvature(&slopes, &descent.prices())));
        let (direction, multipliers) = descent.direction(&gradients, &excesses, scale, accuracy.greatest_multiplier);
        let (gradient, weight) = (gradients.lagrangian(&multipliers), 1.0 + multipliers.iter().sum::<f64>());
        let expected = gradient.dot(&direction) / weight;
        let is_settled = |(&excess, &multiplier): (&f64, &f64)| {
            multiplier >= accuracy.greatest_multiplier
                || (if multiplier > 0.0 { excess.abs() } else { excess }) <= accuracy.bound
        };
        let growth = weight / (1.0 + descent.multipliers.iter().sum::<f64>());
        let are_settled = excesses.iter().zip(&multipliers).all(is_settled);
        descent.multipliers = multipliers;
        // In a long, flat valley each step tells little of what is left.
        let tolerance = (accuracy.cost / (1 + step / PROGRESS_STEPS).pow(2) as f64).max(Accuracy::FULL.cost);
        if expected.is_nan() || expected.abs() <= tolerance && are_settled {
            break;
        }
        let (merit, is_unseen) = (descent.merit(&tried), expected < RESOLUTION && unseen_steps < UNSEEN_STEPS);
        if step % PROGRESS_STEPS == 0 {
            let pace = std::mem::replace(&mut last_merit, merit) - merit;
            is_hopeless = (merit - PATIENCE * pace.abs()) * descent.unit > accuracy.cost_to_beat;
            if is_hopeless {
                break;
            }
        }
        let slack = if is_unseen { RESOLUTION } else { 0.0 };
        let accepted = (0..30).map(|halvings| 0.5f64.powi(halvings)).find_map(|length| {
            let next = goal.try_step(&tried, &direction * length)?;
            (descent.merit(&next) < merit + weight * (slack - 1e-4 * length * expected.abs())).then_some(next)
        });
        (small_steps, unseen_steps) =
            (small_steps + 1, unseen_steps + usize::from(is_unseen && (are_settled || growth < 1.5)));
        let is_stuck = accepted.is_none() && descent.history.is_empty() && growth < 1.5;
        if accepted.is_none() || !(0.5..2.0).contains(&growth) {
            descent.history.clear();
        }
        if descent.history.is_empty() && !(0.9..1.1).contains(&growth)
            || expected > LARGE_STEP
            || small_steps > SMALL_STEPS
        {
            (precondition, small_steps) = (None, 0);
        }
        match accepted {
            Some(next) => (last, tried) = (Some((&next.k - &tried.k, gradient)), next),
            None if is_stuck => break,
            None => {}
        }
    }
    let tried = if is_hopeless { tried } else { descent.restore(tried, accuracy) };
    let excess = descent.worst_excess(&tried);
    Some(Reached {
        cost: goal.cost(&tried),
        multipliers: descent.prices(),
        excess,
        values: tried.values().into(),
        k: tried.k,
    })
}

impl<'a> Sqp<'a> {
    fn new(goal: &'a Goal, tried: &Tried, prices: &[f64]) -> Self {
        let positive = |size: f64| if size > 0.0 { size } else { 1.0 };
        let unit = positive(goal.cost(tried).abs());
        let sizes: Vec<f64> =
            goal.bounds.iter().map(|bound| positive(bound.most.abs().max(1e-3 * bound.value(tried).abs()))).collect();
        let multiplier = |(bound, size): (usize, &f64)| prices.get(bound).map_or(0.0, |price| price * size / unit);
        Self {
            goal,
            unit,
            multipliers: sizes.iter().enumerate().map(multiplier).collect(),
            sizes,
            history: VecDeque::new(),
        }
    }

    /// The multipliers in the goal's own units.
    fn prices(&self) -> Vec<f64> {
        self.multipliers.iter().zip(&self.sizes).map(|(multiplier, size)| multiplier * self.unit / size).collect()
    }

    fn excesses(&self, tried: &Tried) -> Vec<f64> {
        self.goal.bounds.iter().zip(&self.sizes).map(|(bound, size)| (bound.value(tried) - bound.most) / size).collect()
    }

    fn worst_excess(&self, tried: &Tried) -> f64 {
        self.excesses(tried).into_iter().fold(0.0, f64::max)
    }

    fn linearise(&self, tried: &Tried, excesses: &[f64]) -> (GoalSlopes, Gradients) {
        let near =
            (0..excesses.len()).filter(|&bound| self.multipliers[bound] > 0.0 || excesses[bound] > -NEARLY_ACTIVE);
        let (slopes, pattern) = (self.goal.slopes(tried, near), self.goal.pattern);
        let bounds = slopes
            .bounds
            .iter()
            .map(|(bound, slope)| (*bound, pattern.restrict(&slope.gradient) / self.sizes[*bound]))
            .collect();
        let cost = pattern.restrict(&slopes.cost.gradient) / self.unit;
        (slopes, Gradients { cost, bounds })
    }

    /// A descent that has run out of steps may lie just beyond a bound. This takes the shortest way back, whatever it costs.
    fn restore(&mut self, mut tried: Tried, accuracy: Accuracy) -> Tried {
        self.history.clear();
        for _ in 0..RESTORING_STEPS {
            let (excesses, worst) = (self.excesses(&tried), self.worst_excess(&tried));
            if worst <= accuracy.bound || worst > NEARLY_ACTIVE {
                break;
            }
            let (slopes, mut gradients) = self.linearise(&tried, &excesses);
            gradients.cost -= gradients.lagrangian(&self.multipliers);
            let scale = self.goal.preconditioner(&self.goal.curvature(&slopes, &self.prices()));
            let (direction, _) = self.direction(&gradients, &excesses, &scale, accuracy.greatest_multiplier);
            let mut nearer =
                (0..10).filter_map(|halvings| self.goal.try_step(&tried, &direction * 0.5f64.powi(halvings)));
            let Some(next) = nearer.find(|next| self.worst_excess(next) < worst) else { break };
            tried = next;
        }
        tried
    }

    /// The augmented Lagrangian.
    fn merit(&self, tried: &Tried) -> f64 {
        let term = |(excess, &multiplier): (f64, &f64)| {
            let counted = excess.max(-multiplier / PENALTY);
            counted * (multiplier + PENALTY * counted / 2.0)
        };
        self.goal.cost(tried) / self.unit
            + self.excesses(tried).into_iter().zip(&self.multipliers).map(term).sum::<f64>()
    }

    fn update_history(&mut self, step: Matrix, change: Matrix) {
        let [step, change] = [step, change].map(|matrix| self.goal.pattern.gather(&matrix));
        let product = step.dot(&change);
        if product > 0.0 {
            self.history.truncate(MEMORY - 1);
            self.history.push_front((step, change, product));
        }
    }

    /// The step to subtract from K, and the multipliers with which that step just meets the linearised bounds.
    fn direction(
        &self,
        gradients: &Gradients,
        excesses: &[f64],
        scale: &dyn Fn(&Matrix) -> Matrix,
        greatest: f64,
    ) -> (Matrix, Vec<f64>) {
        let newton = |gradient: &Matrix| self.quasi_newton(gradient, &|gradient| scale(gradient) * self.unit);
        let (direction, bounds) = (newton(&gradients.lagrangian(&self.multipliers)), &gradients.bounds);
        let moves: Vec<Matrix> = bounds.iter().map(|(_, gradient)| newton(gradient)).collect();
        let effects = Matrix::from_fn(bounds.len(), bounds.len(), |on, of| bounds[on].1.dot(&moves[of]));
        let mut left =
            Vector::from_fn(bounds.len(), |near, _| excesses[bounds[near].0] - bounds[near].1.dot(&direction));
        let mut multipliers = self.multipliers.clone();
        // Gauss–Seidel iteration finds the multipliers. A single bound needs only one pass.
        for (near, &(bound, _)) in bounds.iter().enumerate().cycle().take(1 + 2000 * bounds.len().saturating_sub(1)) {
            let most = (GROWTH * self.multipliers[bound]).clamp(1.0, greatest);
            let next =
                (multipliers[bound] + left[near] / effects[(near, near)].max(f64::MIN_POSITIVE)).clamp(0.0, most);
            left.axpy(multipliers[bound] - next, &effects.column(near), 1.0);
            multipliers[bound] = next;
        }
        let change = |sum, (&(bound, _), step): (&(usize, _), &Matrix)| {
            sum + step * (multipliers[bound] - self.multipliers[bound])
        };
        (bounds.iter().zip(&moves).fold(direction, change), multipliers)
    }

    /// The two-loop recursion of L-BFGS.
    fn quasi_newton(&self, gradient: &Matrix, precondition: &dyn Fn(&Matrix) -> Matrix) -> Matrix {
        let pattern = self.goal.pattern;
        let (mut direction, mut shares) = (pattern.gather(gradient), Vec::new());
        for (step, change, product) in &self.history {
            let share = step.dot(&direction) / product;
            direction.axpy(-share, change, 1.0);
            shares.push(share);
        }
        direction = pattern.gather(&precondition(&pattern.scatter(&direction, gradient.shape())));
        for ((step, change, product), share) in self.history.iter().zip(shares).rev() {
            direction.axpy(share - change.dot(&direction) / product, step, 1.0);
        }
        pattern.scatter(&direction, gradient.shape())
    }
}
