//! SGDmax with the paired estimator: gradients, the max-oracle, a line search, and a test of stability.

use serde::{Deserialize, Serialize};

use super::constants::{
    EASING, EXTENSION, GREATEST_MULTIPLIER, HIDDEN_GAP, LEAST_REACH, LEAST_SIGNAL, LENGTHS, LOCAL_HALVINGS,
    LONGEST_ROLLOUT, LONGEST_STRIDE, MOST_STEP_HALVINGS, PAIRS, PATIENCE, PERTURBATION_COST, SMALL_DECREMENT,
    STEPS_JUDGED, SUSPECT, WALK_COST, WALK_LENGTH,
};
use super::gradient::{GradientEstimate, OperatingPoint, dither_rollouts};
use super::learner::{Learner, LearnerSummary};
use super::neighbourhoods::Neighbourhoods;
use super::oracle::Oracle;
use super::outline::NetworkOutline;
use super::response::{Response, distinctness, test_rollouts, test_stability};
use super::rounds::Rounds;
use super::search::{ChosenStep, line_search, measure_slopes, scalars, search_candidates, search_draws};
use super::start;
use crate::error::Result;
use crate::model::{Iteration, Limit, Stability, Stop};
use crate::numeric::Uncertain;
use crate::protocol::{Plan, Start, Trial, Update};

#[derive(Clone, Serialize, Deserialize)]
pub struct Paired {
    neighbourhoods: Neighbourhoods,
    /// How often the start gain was halved.
    halvings: u32,
    /// Of the committed gain: its response, and each agent's share of each quantity.
    response: Response,
    shares: Vec<Vec<f64>>,
    oracle: Oracle,
    /// For each agent, the share of the Lagrangian that its perturbation costs.
    radii: Vec<f64>,
    /// The one under way.
    gradient: Option<GradientEstimate>,
    /// For the next step: how many batches it takes, and the length around which it is searched for.
    batches: usize,
    length: f64,
    /// The stride of a walk, and the most that it may be.
    stride: f64,
    longest_stride: f64,
    /// Of the last steps, the newest first.
    decrements: Vec<Uncertain>,
    /// Measured when the decrement first is small.
    distinctness: Option<f64>,
    /// The steps in a row that stability has held back.
    setbacks: u32,
    stop: Option<Stop>,
}

impl Paired {
    /// `None` if no stable start is found.
    pub fn start(rounds: &mut Rounds) -> Result<Option<Self>> {
        let neighbourhoods = Neighbourhoods::new(rounds.outline);
        let has_fraction = rounds.outline.limits.iter().any(|limit| matches!(limit, Limit::Fraction(_)));
        let found = match start::back_off(rounds, &neighbourhoods)? {
            None if !has_fraction => {
                start::discount_until_stable(rounds, &neighbourhoods)?.map(|response| (response, 0))
            }
            found => found,
        };
        let Some((response, halvings)) = found else { return Ok(None) };
        rounds.update_all(&Update::Commit);
        // From rest, until the states are typical of the gain.
        let horizon = response.horizon();
        let plan = rounds.on_task(Plan { start: Start::Rest, ..rounds.plan(PAIRS, vec![horizon / 2, horizon]) });
        let readings = rounds.run(plan, &|_| Trial::Dither(Vec::new()))?;
        start::require_cost(readings.means(0)[0])?;
        // The bounds wait until there is no discount.
        let bounds = match rounds.state.discount < 1.0 {
            true => vec![None; rounds.outline.limits.len()],
            false => start::bounds(rounds, 2 * PAIRS, horizon)?,
        };
        Ok(Some(Self {
            neighbourhoods,
            halvings,
            response,
            shares: readings.all_shares(),
            oracle: Oracle::new(bounds),
            radii: vec![PERTURBATION_COST; readings.reports.len()],
            gradient: None,
            batches: 1,
            length: LENGTHS[LENGTHS.len() - 1].recip(),
            stride: 0.0,
            longest_stride: LONGEST_STRIDE,
            decrements: Vec::new(),
            distinctness: None,
            setbacks: 0,
            stop: None,
        }))
    }

    fn point(&self) -> OperatingPoint<'_> {
        OperatingPoint {
            neighbourhoods: &self.neighbourhoods,
            response: &self.response,
            weights: &self.oracle.weights,
            shares: &self.shares,
        }
    }

    /// What a step takes after its gradient.
    fn step_rollouts(&self, outline: &NetworkOutline, batches: usize) -> usize {
        let tests = 2 + if self.neighbourhoods.are_local() { LOCAL_HALVINGS } else { 0 };
        search_candidates(self.oracle.steering().len()) * search_draws(outline, batches)
            + tests * test_rollouts(outline)
    }

    /// The batches of the next step. The last step takes all that is left of the budget.
    fn affordable_batches(&self, rounds: &Rounds) -> usize {
        let rollouts = |batches| {
            dither_rollouts(rounds.outline) + 2 * PAIRS * batches + self.step_rollouts(rounds.outline, batches)
        };
        if rounds.can_afford(rollouts(self.batches) + rollouts(self.batches.div_ceil(2))) {
            return self.batches;
        }
        (1..).take_while(|&batches| rounds.can_afford(rollouts(batches))).last().unwrap_or(0)
    }

    /// Zero unless a walk would get well beyond one step. The oracle needs slopes and levels that belong to one
    /// gain, and in a large network some place would always stray, so neither walks.
    fn stride_for(&self, rounds: &Rounds, batches: usize) -> f64 {
        let may_walk =
            self.oracle.steering().len() == 1 && !self.neighbourhoods.are_local() && rounds.state.discount == 1.0;
        let stride = self.stride.min(self.longest_stride);
        if may_walk && stride * batches as f64 > LEAST_REACH { stride } else { 0.0 }
    }

    fn step(&mut self, rounds: &mut Rounds, gradient: &GradientEstimate) -> Result<Iteration> {
        let levels: Vec<Uncertain> = gradient.levels.iter().map(|&level| level.into()).collect();
        self.oracle.observe(&levels);
        let slopes = measure_slopes(rounds, &self.point(), &self.oracle, gradient)?;
        self.oracle.choose(&slopes);
        let has_walked = gradient.stride > 0.0;
        let usual = if has_walked { WALK_LENGTH } else { self.length };
        let step = line_search(rounds, &self.point(), &self.oracle, &slopes, usual, gradient.batches)?;
        if has_walked {
            // A walk that overshoots was mostly noise, which also bends its mean away from the optimum.
            self.longest_stride = LONGEST_STRIDE.min(gradient.stride * if step.length < 1.0 { 0.5 } else { 2.0 });
        } else {
            self.length = step.length.clamp(self.length / 2.0, 1.0);
        }
        // A walk's noise costs half its stride times that of one batch.
        self.stride = 2.0 * WALK_COST * self.oracle.cost() / (gradient.noise * gradient.batches as f64);

        let is_discounted = rounds.state.discount < 1.0;
        let taken = self.take_as_far_as_stable(rounds, &step)?;
        if is_discounted {
            self.note_discount(rounds);
        } else {
            // Each walk is longer than the last, so that a flatter valley cannot pass for the optimum.
            if has_walked || step.decrement.value < LEAST_SIGNAL * gradient.noise {
                self.batches += self.batches.div_ceil(2);
            }
            self.decrements.insert(0, step.decrement);
            self.decrements.truncate(STEPS_JUDGED);
            self.setbacks = if taken { 0 } else { self.setbacks + 1 };
            self.stop = self.verdict(rounds)?;
        }

        Ok(Iteration {
            rollouts: rounds.spent(),
            values: levels.iter().map(|level| level.value).collect(),
            multipliers: self.oracle.weights[1..].to_vec(),
            rolled_back: !taken,
        })
    }

    /// Takes the step and eases the discount. Both are halved, wherever the response lives on, until it dies out.
    /// Returns whether any of the step was left.
    fn take_as_far_as_stable(&mut self, rounds: &mut Rounds, step: &ChosenStep) -> Result<bool> {
        let discount = rounds.state.discount;
        let mut easing = EASING / f64::from(self.response.life.max(1));
        let mut shares = vec![1.0; step.coefficients.len()];
        for attempt in 0..MOST_STEP_HALVINGS {
            if !rounds.can_afford(test_rollouts(rounds.outline)) {
                break;
            }
            for (agent, (coefficients, share)) in step.coefficients.iter().zip(&shares).enumerate() {
                let shortened: Vec<f64> = coefficients.iter().map(|coefficient| share * coefficient).collect();
                rounds.update(agent, Update::Move(scalars(&shortened)));
            }
            rounds.state.discount = (discount * (1.0 + easing)).min(1.0);
            let ticks = self.response.test_ticks(&self.neighbourhoods);
            // In a large network some place always drifts towards instability, and would make every rollout long.
            let may_be_slower = !self.neighbourhoods.are_local() || attempt >= LOCAL_HALVINGS;
            let most_ticks = if may_be_slower { (EXTENSION * ticks).min(LONGEST_ROLLOUT) } else { ticks };
            let test = test_stability(rounds, &self.neighbourhoods, &self.oracle.weights, ticks, most_ticks)?;
            let is_slower = test.lingers || test.response.horizon() > self.response.horizon() * 5 / 4;
            if test.stability == Stability::Stable && (may_be_slower || !is_slower) {
                rounds.update_all(&Update::Commit);
                self.response = test.response.or_else_from(&self.response);
                self.oracle.note_step(&step.changes);
                if attempt > 0 || discount < 1.0 {
                    self.oracle.forget_levels();
                }
                return Ok(true);
            }
            // A slow mode shows faintly everywhere, but is most likely the doing of those among whom it is strong.
            let tolerated = SUSPECT.powi(attempt as i32 + 1);
            for (share, remains) in shares.iter_mut().zip(test.remains) {
                *share /= if remains < tolerated { 1.0 } else { 2.0 };
            }
            easing /= 2.0;
        }
        rounds.state.discount = discount;
        rounds.update_all(&Update::Move(Vec::new()));
        rounds.update_all(&Update::Commit);
        Ok(false)
    }

    /// Takes up the bounds once the discount is gone, and gives up if the margin to ease it stays used up.
    fn note_discount(&mut self, rounds: &Rounds) {
        self.setbacks = if 2 * self.response.life < LONGEST_ROLLOUT { 0 } else { self.setbacks + 1 };
        if rounds.state.discount == 1.0 {
            self.oracle = Oracle::new(rounds.outline.limits.iter().map(|limit| limit.bound(f64::NAN)).collect());
            self.setbacks = 0;
        } else if self.setbacks >= PATIENCE {
            self.stop = Some(Stop::NoStableStart);
        }
    }

    /// The mean over the last steps.
    fn decrement(&self) -> Option<Uncertain> {
        let sum = self.decrements.iter().copied().reduce(Uncertain::plus)?;
        Some(sum.scaled(1.0 / self.decrements.len() as f64))
    }

    fn verdict(&mut self, rounds: &mut Rounds) -> Result<Option<Stop>> {
        if self.setbacks >= PATIENCE {
            return Ok(Some(Stop::Diverged));
        }
        let Some(decrement) = self.decrement().filter(|_| self.decrements.len() == STEPS_JUDGED) else {
            return Ok(None);
        };
        // A negative one is noise, or a slope that cannot be trusted.
        let most = decrement.value.abs() + 2.0 * decrement.error();
        if self.oracle.is_exhausted() {
            let is_settled = most < SMALL_DECREMENT * GREATEST_MULTIPLIER * self.oracle.cost();
            return Ok(is_settled.then_some(Stop::BoundOutOfReach));
        }
        let share = most / self.oracle.cost();
        if !(share < SMALL_DECREMENT && self.oracle.is_satisfied()) {
            return Ok(None);
        }
        if self.distinctness.is_none() {
            self.distinctness = distinctness(rounds, &self.neighbourhoods, &self.oracle.weights, &self.response)?;
        }
        Ok(self.distinctness.is_some_and(|distinctness| share < HIDDEN_GAP * distinctness).then_some(Stop::Converged))
    }
}

impl Learner for Paired {
    /// Runs one batch, and takes the step if that was its last.
    fn iterate(&mut self, rounds: &mut Rounds) -> Result<Option<Iteration>> {
        let mut gradient = match (self.gradient.take(), self.affordable_batches(rounds)) {
            (Some(gradient), _) => gradient,
            (None, 0) => {
                self.stop = Some(if rounds.state.discount < 1.0 { Stop::NoStableStart } else { Stop::Budget });
                return Ok(None);
            }
            (None, batches) => {
                self.point().whiten(rounds, batches)?;
                GradientEstimate::new(batches, self.stride_for(rounds, batches), rounds.outline.quantities())
            }
        };
        let mut radii = std::mem::take(&mut self.radii);
        let readings = gradient.add_batch(rounds, &self.point(), &self.oracle.steering(), &mut radii)?;
        self.radii = radii;
        match readings {
            Some(readings) => self.shares = readings.all_shares(),
            None if gradient.stride > 0.0 => {
                // The walk has strayed, and begins anew with shorter strides.
                self.longest_stride = gradient.stride / 2.0;
                rounds.update_all(&Update::Move(Vec::new()));
                rounds.update_all(&Update::Commit);
                return Ok(None);
            }
            None => {}
        }
        // Batches that were dropped may have used up the budget.
        let has_room = rounds.can_afford(2 * PAIRS + self.step_rollouts(rounds.outline, gradient.batches));
        if !gradient.is_complete() && has_room {
            self.gradient = Some(gradient);
            return Ok(None);
        }
        if !gradient.cut_short() {
            return Ok(None);
        }
        self.step(rounds, &gradient).map(Some)
    }

    fn stop(&self) -> Option<Stop> {
        self.stop
    }

    fn summary(&self) -> LearnerSummary {
        let gap = |decrement: Uncertain| {
            // Inputs that do nearly the same shrink the decrement, by up to their distinctness.
            let hidden = decrement.value.abs() * (self.distinctness.unwrap_or(1.0).recip() - 1.0);
            let gap = decrement.plus(Uncertain::around_zero(hidden)).plus(self.oracle.unused_slack());
            gap.scaled(self.oracle.cost().recip())
        };
        LearnerSummary {
            bounds: self.oracle.bounds().to_vec(),
            multipliers: self.oracle.weights[1..].to_vec(),
            halvings: self.halvings,
            horizon: self.response.horizon(),
            gap: self.decrement().map(gap).filter(|gap| gap.at_most().is_finite() && !self.oracle.is_exhausted()),
        }
    }
}
