//! The steps of the descent. Each is a zero-order gradient from groups of rollouts, and each group runs one test.

use super::suite::{Aim, Reading, Suite};
use super::weights::TestOracle;

use crate::coordinator::readings::{finite_or_zero, mean};
use crate::coordinator::rounds::Rounds;

use crate::error::Result;

use crate::numeric::median;
use crate::protocol::{DescentStep, LARGEST_GROUP, Span, Trial, Update};

/// The groups of one step. A setting waits until it is owed `FEWEST_GROUPS`, since a small batch wastes time.
const GROUPS: usize = 32;
const FEWEST_GROUPS: usize = 4;
pub const STEP_ROLLOUTS: usize = GROUPS * LARGEST_GROUP;
/// The perturbation of each input costs the square of this share of a test's cost. Wider ones would favour gains that
/// merely damp them.
const RADIUS: f64 = 0.035;
/// A step is divided by the size of a typical test's gradient, but by no less than this.
const LEAST_STEEPNESS: f64 = 0.5;
/// Perturbations are narrowed while they change a typical test by more than this share.
const LINEAR_RANGE: f64 = 0.04;
/// The change of a rollout that has run away counts for at most this.
const LARGEST_CHANGE: f64 = 0.5;
const MOMENTUM: f32 = 0.7;

/// How one step is taken.
#[derive(Clone, Copy)]
pub struct Stride {
    /// The share of the descent that is done.
    pub done: f64,
    /// The length of a step at the start of the descent, in whitened units. It falls to zero by the end.
    pub pace: f64,
    /// The mean of the iterates forgets over so many steps.
    pub memory: f64,
}

pub struct Descent<'a> {
    suite: &'a Suite<'a>,
    spans: &'a [Span],
    /// The groups that each criterion's weight has earned, and that it has not yet had.
    owed: Vec<f64>,
    /// The share of [`RADIUS`] that the perturbations have.
    narrowing: f64,
    /// The running mean of the size of one test's gradient, in whitened units.
    steepness: f64,
}

impl<'a> Descent<'a> {
    /// Each agent has a span.
    pub fn new(suite: &'a Suite<'a>, spans: &'a [Span]) -> Self {
        Self { suite, spans, owed: vec![0.0; suite.criteria.len()], narrowing: 1.0, steepness: 1.0 }
    }

    pub fn step(&mut self, rounds: &mut Rounds, oracle: &TestOracle, stride: Stride) -> Result<()> {
        self.owed.iter_mut().zip(&oracle.weights).for_each(|(owed, weight)| *owed += GROUPS as f64 * weight);
        for setting in 0..self.suite.settings.len() {
            let groups = self.take_groups(setting);
            if !groups.is_empty() {
                self.run_groups(rounds, oracle, &groups, stride)?;
            }
        }
        Ok(())
    }

    /// The criterion of each group that this setting is to run now.
    fn take_groups(&mut self, setting: usize) -> Vec<usize> {
        let own = Vec::from_iter((0..self.owed.len()).filter(|&index| self.suite.criteria[index].setting == setting));
        // An even number of groups can be shared between two threads.
        let count = own.iter().map(|&index| self.owed[index]).sum::<f64>() as usize / 2 * 2;
        let take = |_| {
            let most = own.iter().copied().max_by(|&a, &b| self.owed[a].total_cmp(&self.owed[b]))?;
            self.owed[most] -= 1.0;
            Some(most)
        };
        (0..if count < FEWEST_GROUPS { 0 } else { count }).filter_map(take).collect()
    }

    fn run_groups(&mut self, rounds: &mut Rounds, oracle: &TestOracle, groups: &[usize], stride: Stride) -> Result<()> {
        let inputs = || self.spans.iter().flatten().filter(|directions| !directions.is_empty());
        let per_input = inputs().map(Vec::len).sum::<usize>() as f64 / inputs().count() as f64;
        let radius = self.narrowing * RADIUS / per_input.sqrt();
        let radii = |agent: usize| vec![radius as f32; self.spans[agent].len()];
        let plan = self.suite.plan(groups, LARGEST_GROUP, rounds.spent());
        let readings = rounds.run(plan, &|agent| Trial::Groups { radii: radii(agent), active: 0..groups.len() })?;

        let (mut changes, mut spreads) = (vec![0.0; readings.rollouts], Vec::new());
        for (group, &criterion) in groups.iter().enumerate() {
            let members = Vec::from_iter((group..readings.rollouts).step_by(groups.len()));
            let own = Vec::from_iter(members.iter().map(|&rollout| self.suite.read(criterion, &readings, rollout)));
            let own = self.changes(oracle, criterion, &own);
            members.into_iter().zip(&own).for_each(|(rollout, &change)| changes[rollout] = change);
            if self.suite.criteria[criterion].aim == Aim::Lower {
                spreads.push(mean(&Vec::from_iter(own.iter().map(|change| change * change))).sqrt());
            }
        }
        if let Some(spread) = median(spreads.iter().copied()) {
            let say = (spreads.len() as f64 / GROUPS as f64).min(1.0) / 2.0;
            self.steepness += say * (spread / radius - self.steepness);
            self.narrowing = (self.narrowing * (LINEAR_RANGE / spread).clamp(0.25, 2.0).powf(say)).min(1.0);
        }

        let scale = (radius * radius * STEP_ROLLOUTS as f64 * self.steepness.max(LEAST_STEEPNESS)).recip();
        rounds.update_all(&Update::Descend(DescentStep {
            round: readings.round,
            weights: vec![changes.iter().map(|change| finite_or_zero(scale * change)).collect()],
            step_size: (stride.pace * (1.0 - stride.done)) as f32,
            momentum: MOMENTUM,
            averaging: (groups.len() as f64 / (GROUPS as f64 * stride.memory)).min(1.0) as f32,
        }));
        Ok(())
    }

    /// How far each rollout of a group lies above the group's mean, in the units of the oracle.
    fn changes(&self, oracle: &TestOracle, criterion: usize, readings: &[f64]) -> Vec<f64> {
        let own = self.suite.criteria[criterion];
        let in_units = |&reading: &f64| match (own.aim, own.reading) {
            (Aim::Lower | Aim::NoWorse, _) => reading.clamp(f64::MIN_POSITIVE, f64::MAX).ln(),
            // A growth is taken over several lengths of a test, and so changes by that much more.
            (Aim::AtMost(_), Reading::Growth) => oracle.excess(criterion, reading) / 2.0,
            (Aim::AtMost(_), _) => oracle.excess(criterion, reading),
        };
        let values = Vec::from_iter(readings.iter().map(in_units));
        // The median is not carried off by one rollout that runs away.
        let middle = median(values.iter().copied()).unwrap_or(0.0);
        let clipped =
            Vec::from_iter(values.iter().map(|value| (value - middle).clamp(-LARGEST_CHANGE, LARGEST_CHANGE)));
        let centre = mean(&clipped);
        clipped.iter().map(|value| value - centre).collect()
    }
}
