//! SGDmax, the default learner. It works in epochs, each longer than the last.
//!
//! In an epoch the agents descend the Lagrangian with momentum, and average their iterates. The max-oracle then chooses
//! λ, a line search finds how far to go towards that average, and a test of stability has the last word.

use serde::{Deserialize, Serialize};

use super::backtracking::{Taken, take_step};
use super::epoch::Epoch;
use super::gradient::{BatchOutcome, GradientEstimator};
use super::learner::{Learner, LearnerSummary};
use super::momentum::Momentum;
use super::neighbourhoods::Neighbourhoods;
use super::operating_point::{OperatingPoint, dither_rollouts};
use super::oracle::Oracle;
use super::probes::probe_rollouts;
use super::rounds::{LEAST_BATCH, Rounds};
use super::search::{ChosenStep, line_search, search_rollouts};
use super::stopping::Stopping;
use super::{discount, levels, schedule, start};
use crate::error::Result;
use crate::model::{Iteration, Stop};
use crate::protocol::Update;

#[derive(Clone, Serialize, Deserialize)]
enum LearningPhase {
    /// The next epoch gets its length, and the agents the scales of their perturbations.
    Preparing,
    /// The agents take one step after each batch of rollouts.
    Descending(Epoch),
    /// The mean of the epoch's iterates becomes the new gain, as far as it is better and stable.
    Judging(Epoch),
    Stopped(Stop),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Paired {
    phase: LearningPhase,
    point: OperatingPoint,
    oracle: Oracle,
    estimator: GradientEstimator,
    /// For each agent.
    momenta: Vec<Momentum>,
    stopping: Stopping,
    /// The rollouts that the next epoch should have.
    wanted: usize,
    /// How often the start gain was halved.
    halvings: u32,
}

impl Learner for Paired {
    fn iterate(&mut self, rounds: &mut Rounds) -> Result<Option<Iteration>> {
        let mut iteration = None;
        self.phase = match self.phase.clone() {
            LearningPhase::Preparing => self.prepare(rounds)?,
            LearningPhase::Descending(epoch) => self.descend(rounds, epoch)?,
            LearningPhase::Judging(epoch) => {
                iteration = Some(self.judge(rounds, &epoch)?);
                self.stopping.verdict(rounds, &self.oracle).map_or(LearningPhase::Preparing, LearningPhase::Stopped)
            }
            stopped @ LearningPhase::Stopped(_) => stopped,
        };
        Ok(iteration)
    }

    fn stop(&self) -> Option<Stop> {
        if let LearningPhase::Stopped(stop) = self.phase { Some(stop) } else { None }
    }

    fn summary(&self) -> LearnerSummary {
        let gap = self.stopping.gap().map(|gap| gap.plus(self.oracle.unused_slack()));
        LearnerSummary {
            bounds: self.oracle.bounds().to_vec(),
            multipliers: self.oracle.weights()[1..].to_vec(),
            halvings: self.halvings,
            horizon: self.point.response.warmup(),
            gap: gap.filter(|gap| gap.at_most().is_finite() && !self.oracle.is_exhausted()),
        }
    }
}

impl Paired {
    /// `None` if no stable start is found.
    pub fn start(rounds: &mut Rounds) -> Result<Option<Self>> {
        let neighbourhoods = Neighbourhoods::new(rounds.outline);
        let found = match start::back_off(rounds, &neighbourhoods)? {
            None => discount::until_stable(rounds, &neighbourhoods)?.map(|response| (response, 0)),
            found => found,
        };
        let Some((response, halvings)) = found else { return Ok(None) };
        rounds.update_all(&Update::Commit);
        let point = OperatingPoint::measure(rounds, neighbourhoods, response)?;
        let levels = point.levels();
        start::require_cost(levels[0])?;
        // The bounds wait until there is no discount.
        let bounds = match rounds.is_discounted() {
            true => vec![None; rounds.outline.limits.len()],
            false => start::bounds(rounds, LEAST_BATCH, point.horizon)?,
        };
        Ok(Some(Self {
            phase: LearningPhase::Preparing,
            oracle: Oracle::new(bounds, &levels),
            estimator: GradientEstimator::new(point.shares.len()),
            momenta: vec![Momentum::AT_FIRST; point.shares.len()],
            point,
            stopping: Stopping::default(),
            wanted: LEAST_BATCH,
            halvings,
        }))
    }

    fn prepare(&mut self, rounds: &mut Rounds) -> Result<LearningPhase> {
        let overhead = |rollouts| dither_rollouts(rounds.outline) + self.judging_rollouts(rounds, rollouts);
        let Some(rollouts) = schedule::affordable(self.wanted, rounds.left(), &overhead) else {
            return Ok(LearningPhase::Stopped(if rounds.is_discounted() { Stop::NoStableStart } else { Stop::Budget }));
        };
        let gap = self.stopping.gap().map_or(1.0, |gap| gap.value);
        self.point.horizon = schedule::horizon(&self.point.response, gap, self.point.horizon);
        self.point.whiten(rounds, self.oracle.weights())?;
        Ok(LearningPhase::Descending(Epoch::new(rollouts, schedule::temperature(rollouts))))
    }

    fn descend(&mut self, rounds: &mut Rounds, mut epoch: Epoch) -> Result<LearningPhase> {
        match self.estimator.run(rounds, &self.point, &self.oracle, epoch.batch, epoch.steps)? {
            BatchOutcome::Gradients(gradients) => {
                epoch.step(rounds, &gradients, &mut self.momenta);
                self.point.shares = gradients.shares;
            }
            BatchOutcome::Runaway(agents) => {
                agents.iter().for_each(|&agent| self.momenta[agent].slow_down());
                epoch.strayed = agents;
            }
        }
        let has_room = rounds.can_afford(epoch.batch + self.judging_rollouts(rounds, epoch.rollouts()));
        Ok(if epoch.goes_on() && has_room {
            LearningPhase::Descending(epoch)
        } else if epoch.done > 0 {
            LearningPhase::Judging(epoch)
        } else {
            epoch.restart_strays(rounds);
            LearningPhase::Preparing
        })
    }

    fn judge(&mut self, rounds: &mut Rounds, epoch: &Epoch) -> Result<Iteration> {
        levels::measure(rounds, &self.point, &mut self.oracle, epoch.rollouts())?;
        let step = line_search(rounds, &self.point, &mut self.oracle, epoch)?;
        let values = self.oracle.levels();
        self.oracle.adopt(&step.weights);

        let was_discounted = rounds.is_discounted();
        let taken = take_step(rounds, &mut self.point, &step)?;
        epoch.restart_strays(rounds);
        self.momenta.iter_mut().for_each(Momentum::recover);
        if was_discounted {
            self.note_discounted_epoch(rounds, &values);
        } else {
            self.note_epoch(epoch, &step, taken);
        }
        let multipliers = self.oracle.weights()[1..].to_vec();
        Ok(Iteration { rollouts: rounds.spent(), values, multipliers, rolled_back: taken == Taken::Nothing })
    }

    fn note_epoch(&mut self, epoch: &Epoch, step: &ChosenStep, taken: Taken) {
        match taken {
            Taken::Whole => self.oracle.note_step(&step.changes),
            Taken::Shortened => self.oracle.forget_levels(),
            Taken::Nothing => {}
        }
        self.stopping.note_setback(taken == Taken::Nothing);
        self.stopping.note_epoch(epoch.done * epoch.batch, step.fall);
        if epoch.strayed.is_empty() {
            self.wanted = schedule::next_length(self.wanted, step.fall.value);
        }
    }

    /// Such an epoch's fall in cost says nothing of the true cost, since the discount has changed.
    /// The bounds begin once that is gone.
    fn note_discounted_epoch(&mut self, rounds: &Rounds, levels: &[f64]) {
        self.stopping.note_setback(discount::is_stuck(rounds, &self.point.response));
        let bounds =
            rounds.outline.limits.iter().map(|limit| limit.bound(f64::NAN).filter(|_| !rounds.is_discounted()));
        self.oracle = Oracle::new(bounds.collect(), levels);
    }

    /// What an epoch of so many `rollouts` takes after its steps, if its test of stability needs three tries.
    fn judging_rollouts(&self, rounds: &Rounds, rollouts: usize) -> usize {
        levels::rollouts(&self.oracle, rollouts)
            + search_rollouts(rounds.outline, &self.oracle, rollouts)
            + 3 * probe_rollouts(rounds)
    }
}
