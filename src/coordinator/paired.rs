//! SGDmax, the default learner. It works in epochs, each longer than the last.
//!
//! In an epoch the agents descend the Lagrangian with momentum, and average their iterates. The max-oracle then chooses
//! λ, a line search finds how far to go towards that average, and a test of stability accepts or shortens the step.

use serde::{Deserialize, Serialize};

use super::backtracking::{StepTaken, take_step};
use super::epoch::Epoch;
use super::gradient::{BatchOutcome, GradientEstimator};
use super::learner::{Learner, LearnerSummary};
use super::line_search::{ChosenStep, line_search, search_rollouts};
use super::momentum::Momentum;
use super::neighbourhoods::Neighbourhoods;
use super::operating_point::{OperatingPoint, dither_rollouts};
use super::oracle::Oracle;
use super::probes::probe_rollouts;
use super::rounds::{LEAST_BATCH, Rounds};
use super::stopping::Stopping;
use super::{discount, levels, schedule, start};
use crate::error::Result;
use crate::model::{Iteration, Stop};
use crate::protocol::Update;

#[derive(Clone, Serialize, Deserialize)]
enum Phase {
    /// The next epoch gets its length, and the agents get the scales of their perturbations.
    Preparing,
    /// The agents take one step after each batch of rollouts.
    Descending(Epoch),
    /// The mean of the epoch's iterates becomes the new gain, as far as it is better and stable.
    Judging(Epoch),
    Stopped(Stop),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Paired {
    phase: Phase,
    point: OperatingPoint,
    oracle: Oracle,
    estimator: GradientEstimator,
    /// The momentum of each agent.
    momenta: Vec<Momentum>,
    stopping: Stopping,
    /// The number of rollouts that the next epoch should have.
    next_rollouts: usize,
    /// How often the start gain was halved.
    halvings: u32,
}

impl Learner for Paired {
    fn iterate(&mut self, rounds: &mut Rounds) -> Result<Option<Iteration>> {
        let mut iteration = None;
        self.phase = match self.phase.clone() {
            Phase::Preparing => self.prepare(rounds)?,
            Phase::Descending(epoch) => self.descend(rounds, epoch)?,
            Phase::Judging(epoch) => {
                iteration = Some(self.judge(rounds, &epoch)?);
                self.stopping.verdict(rounds, &self.oracle).map_or(Phase::Preparing, Phase::Stopped)
            }
            stopped @ Phase::Stopped(_) => stopped,
        };
        Ok(iteration)
    }

    fn stop(&self) -> Option<Stop> {
        if let Phase::Stopped(stop) = self.phase { Some(stop) } else { None }
    }

    fn summary(&self) -> LearnerSummary {
        let gap = self.stopping.gap().map(|gap| gap.plus(self.oracle.unused_slack()));
        LearnerSummary {
            bounds: self.oracle.bounds().to_vec(),
            multipliers: self.oracle.weights()[1..].to_vec(),
            halvings: self.halvings,
            horizon: self.point.response.warmup(),
            gap: gap.filter(|gap| gap.at_most().is_finite() && !self.oracle.is_out_of_reach()),
        }
    }
}

impl Paired {
    /// Returns `None` if no stable start is found.
    pub fn start(rounds: &mut Rounds) -> Result<Option<Self>> {
        let neighbourhoods = Neighbourhoods::new(rounds.outline);
        let found = match start::halve_until_stable(rounds, &neighbourhoods)? {
            None => discount::until_stable(rounds, &neighbourhoods)?.map(|response| (response, 0)),
            found => found,
        };
        let Some((response, halvings)) = found else { return Ok(None) };
        rounds.update_all(&Update::Commit);
        let point = OperatingPoint::measure(rounds, neighbourhoods, response)?;
        let levels = point.levels();
        start::require_cost(levels[0])?;
        // The bounds apply only once the discount is gone.
        let bounds = match rounds.is_discounted() {
            true => vec![None; rounds.outline.limits.len()],
            false => start::bounds(rounds, LEAST_BATCH, point.horizon)?,
        };
        Ok(Some(Self {
            phase: Phase::Preparing,
            oracle: Oracle::new(bounds, &levels),
            estimator: GradientEstimator::new(point.shares.len()),
            momenta: vec![Momentum::INITIAL; point.shares.len()],
            point,
            stopping: Stopping::default(),
            next_rollouts: LEAST_BATCH,
            halvings,
        }))
    }

    fn prepare(&mut self, rounds: &mut Rounds) -> Result<Phase> {
        let overhead = |rollouts| dither_rollouts(rounds.outline) + self.judging_rollouts(rounds, rollouts);
        let Some(rollouts) = schedule::affordable(self.next_rollouts, rounds.left(), &overhead) else {
            return Ok(Phase::Stopped(if rounds.is_discounted() { Stop::NoStableStart } else { Stop::Budget }));
        };
        let gap = self.stopping.gap().map_or(1.0, |gap| gap.value);
        self.point.horizon = schedule::horizon(&self.point.response, gap, self.point.horizon);
        self.point.whiten(rounds, self.oracle.weights())?;
        Ok(Phase::Descending(Epoch::new(rollouts, schedule::temperature(rollouts))))
    }

    fn descend(&mut self, rounds: &mut Rounds, mut epoch: Epoch) -> Result<Phase> {
        match self.estimator.run(rounds, &self.point, &self.oracle, epoch.batch, epoch.steps)? {
            BatchOutcome::Gradients(gradients) => {
                epoch.step(rounds, &gradients, &mut self.momenta);
                self.point.shares = gradients.shares;
            }
            BatchOutcome::Runaway(agents) => {
                agents.iter().for_each(|&agent| self.momenta[agent].slow_down());
                epoch.runaways = agents;
            }
        }
        let has_room = rounds.can_afford(epoch.batch + self.judging_rollouts(rounds, epoch.rollouts()));
        Ok(if epoch.goes_on() && has_room {
            Phase::Descending(epoch)
        } else if epoch.done > 0 {
            Phase::Judging(epoch)
        } else {
            epoch.restart_runaways(rounds);
            Phase::Preparing
        })
    }

    fn judge(&mut self, rounds: &mut Rounds, epoch: &Epoch) -> Result<Iteration> {
        levels::measure(rounds, &self.point, &mut self.oracle, epoch.rollouts())?;
        let step = line_search(rounds, &self.point, &mut self.oracle, epoch)?;
        let values = self.oracle.levels();
        self.oracle.adopt(&step.weights);

        let was_discounted = rounds.is_discounted();
        let taken = take_step(rounds, &mut self.point, &step)?;
        epoch.restart_runaways(rounds);
        self.momenta.iter_mut().for_each(Momentum::recover);
        if was_discounted {
            self.note_discounted_epoch(rounds, &values);
        } else {
            self.note_epoch(epoch, &step, taken);
        }
        let multipliers = self.oracle.weights()[1..].to_vec();
        Ok(Iteration { rollouts: rounds.spent(), values, multipliers, rolled_back: taken == StepTaken::Nothing })
    }

    fn note_epoch(&mut self, epoch: &Epoch, step: &ChosenStep, taken: StepTaken) {
        match taken {
            StepTaken::Whole => self.oracle.note_step(&step.changes),
            StepTaken::Shortened => self.oracle.forget_levels(),
            StepTaken::Nothing => {}
        }
        self.stopping.note_setback(taken == StepTaken::Nothing);
        self.stopping.note_epoch(epoch.done * epoch.batch, step.fall);
        if epoch.runaways.is_empty() {
            self.next_rollouts = schedule::next_length(self.next_rollouts, step.fall.value);
        }
    }

    /// The fall in cost of a discounted epoch says nothing of the true cost, since the discount has changed. So the
    /// oracle starts afresh, and gets its bounds once the discount is gone.
    fn note_discounted_epoch(&mut self, rounds: &Rounds, levels: &[f64]) {
        self.stopping.note_setback(discount::is_stuck(rounds, &self.point.response));
        let bounds =
            rounds.outline.limits.iter().map(|limit| limit.bound(f64::NAN).filter(|_| !rounds.is_discounted()));
        self.oracle = Oracle::new(bounds.collect(), levels);
    }

    /// The rollouts that an epoch of `rollouts` takes after its steps, if its test of stability needs three tries.
    fn judging_rollouts(&self, rounds: &Rounds, rollouts: usize) -> usize {
        levels::rollouts(&self.oracle, rollouts)
            + search_rollouts(rounds.outline, &self.oracle, rollouts)
            + 3 * probe_rollouts(rounds)
    }
}
