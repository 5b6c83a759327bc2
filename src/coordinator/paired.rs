//! SGDmax with the paired estimator: gradients, the max-oracle, a line search, and a test of stability.

use serde::{Deserialize, Serialize};

use super::constants::{
    CRAWLING, EASING, EXTENSION, GREATEST_MULTIPLIER, HIDDEN_GAP, LEAST_SIGNAL, LENGTHS, LOCAL_HALVINGS,
    LONGEST_ROLLOUT, MOST_STEP_HALVINGS, PAIRS, PATIENCE, PERTURBATION_COST, SMALL_DECREMENT, STEPS_JUDGED, SUSPECT,
    WALK_LENGTH, WHITENED_FOR,
};
use super::gradient::{GradientEstimate, OperatingPoint, dither_rollouts};
use super::learner::{Learner, LearnerSummary};
use super::neighbourhoods::Neighbourhoods;
use super::oracle::Oracle;
use super::outline::NetworkOutline;
use super::response::{Response, distinctness, test_rollouts, test_stability};
use super::rounds::Rounds;
use super::search::{ChosenStep, Course, line_search, measure_slopes, scalars, search_candidates, search_draws};
use super::start;
use super::valley::Valley;
use super::walk::Walk;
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
    valley: Valley,
    /// Whether the last steps have met the test of convergence.
    has_settled: bool,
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
            valley: Valley::UNTRIED,
            has_settled: false,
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
            horizon: (self.response.horizon() * self.valley.stretch()).min(LONGEST_ROLLOUT),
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

    /// `None` if learning has ended.
    fn begin_step(&mut self, rounds: &mut Rounds) -> Result<Option<GradientEstimate>> {
        let walk = self.valley.next_walk(rounds);
        let batches = walk.map_or_else(|| self.affordable_batches(rounds), |(_, batches)| batches);
        self.stop = match walk {
            None if self.has_settled && !self.valley.leads_on => Some(Stop::Converged),
            _ if batches > 0 => None,
            _ if rounds.state.discount < 1.0 => Some(Stop::NoStableStart),
            _ => Some(Stop::Budget),
        };
        if self.stop.is_some() {
            return Ok(None);
        }
        self.point().whiten(rounds, batches)?;
        Ok(Some(GradientEstimate::new(batches, walk.map(|(walk, _)| walk), rounds.outline.quantities())))
    }

    /// `None` if the gain stays as it was.
    fn follow_walk(
        &mut self,
        rounds: &mut Rounds,
        gradient: &GradientEstimate,
        walk: Walk,
    ) -> Result<Option<Iteration>> {
        let step = line_search(rounds, &self.point(), &self.oracle, Course::Walk, WALK_LENGTH, gradient.batches)?;
        self.valley.pace.note_noise(gradient.noise_of_a_batch() / self.oracle.cost());
        let is_spoilt = step.length < WALK_LENGTH;
        let is_wanted = self.valley.judge_walk(rounds, step.fall / self.oracle.cost(), is_spoilt) && step.length > 0.0;
        let is_taken = is_wanted && self.take_as_far_as_stable(rounds, &step)?;
        self.valley.pace.note_walk(walk, is_taken && step.length >= 1.0, is_spoilt);
        if !is_taken {
            step_back(rounds);
            return Ok(None);
        }
        self.oracle.follow_walk(&gradient.levels);
        self.oracle.forget_levels();
        self.decrements.clear();
        self.has_settled = false;
        // The gradient across the valley is strong again.
        self.batches = self.batches.min(CRAWLING / 4);
        Ok(Some(self.iteration(rounds, gradient, true)))
    }

    fn iteration(&self, rounds: &Rounds, gradient: &GradientEstimate, is_taken: bool) -> Iteration {
        Iteration {
            rollouts: rounds.spent(),
            values: gradient.levels.iter().map(|level| level.mean()).collect(),
            multipliers: self.oracle.weights[1..].to_vec(),
            rolled_back: !is_taken,
        }
    }

    fn step(&mut self, rounds: &mut Rounds, gradient: &GradientEstimate) -> Result<Iteration> {
        let levels: Vec<Uncertain> = gradient.levels.iter().map(|&level| level.into()).collect();
        self.oracle.observe(&levels);
        let slopes = measure_slopes(rounds, &self.point(), &self.oracle, gradient)?;
        self.oracle.choose(&slopes);
        let step =
            line_search(rounds, &self.point(), &self.oracle, Course::Step(&slopes), self.length, gradient.batches)?;
        self.length = step.length.clamp(self.length / 2.0, 1.0);
        self.valley.pace.note_noise(gradient.noise_of_a_batch() / self.oracle.cost());

        let is_discounted = rounds.state.discount < 1.0;
        let taken = self.take_as_far_as_stable(rounds, &step)?;
        if is_discounted {
            self.note_discount(rounds);
        } else {
            if step.decrement.value < LEAST_SIGNAL * gradient.noise {
                self.batches += self.batches.div_ceil(2);
            }
            self.decrements.insert(0, step.decrement);
            self.decrements.truncate(STEPS_JUDGED);
            self.setbacks = if taken { 0 } else { self.setbacks + 1 };
            let verdict = self.verdict(rounds)?;
            self.has_settled = verdict == Some(Stop::Converged);
            self.stop = verdict.filter(|_| !self.has_settled);
            // In a large network some place would always stray.
            let may_walk = (self.has_settled || self.batches > CRAWLING) && !self.neighbourhoods.are_local();
            if may_walk && self.valley.enter(rounds) {
                self.oracle.steady();
            }
        }
        Ok(self.iteration(rounds, gradient, taken))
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
        step_back(rounds);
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

/// To the committed gain.
fn step_back(rounds: &mut Rounds) {
    rounds.update_all(&Update::Move(Vec::new()));
    rounds.update_all(&Update::Commit);
}

impl Learner for Paired {
    /// Runs one batch, and takes the step if that was its last.
    fn iterate(&mut self, rounds: &mut Rounds) -> Result<Option<Iteration>> {
        if self.gradient.is_none() {
            self.gradient = self.begin_step(rounds)?;
        }
        let Some(mut gradient) = self.gradient.take() else { return Ok(None) };
        let least_left = 2 * PAIRS + self.step_rollouts(rounds.outline, gradient.batches);
        if gradient.walk.is_some()
            && (gradient.done + 1).is_multiple_of(WHITENED_FOR)
            && rounds.can_afford(dither_rollouts(rounds.outline) + least_left)
        {
            self.point().whiten(rounds, gradient.batches)?;
        }
        let (mut radii, had_run_away) = (std::mem::take(&mut self.radii), rounds.state.has_run_away);
        let readings = gradient.add_batch(rounds, &self.point(), &self.oracle.steering(), &mut radii)?;
        self.radii = radii;
        match (readings, gradient.walk) {
            (Some(readings), _) => self.shares = readings.all_shares(),
            // Far narrower perturbations have not helped, so the walk itself has strayed.
            (None, Some(walk)) if had_run_away => {
                self.valley.pace.note_walk(walk, false, true);
                step_back(rounds);
                return Ok(None);
            }
            (None, _) => {}
        }
        // Batches that were dropped may have used up the budget.
        if !gradient.is_complete() && rounds.can_afford(least_left) {
            self.gradient = Some(gradient);
            return Ok(None);
        }
        if !gradient.cut_short() {
            return Ok(None);
        }
        match gradient.walk {
            Some(walk) => self.follow_walk(rounds, &gradient, walk),
            None => self.step(rounds, &gradient).map(Some),
        }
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
