//! The loop of the search: a few steps, and then a measurement of the iterates' mean in every test.
//!
//! All gains are measured on the same noise. The agents commit the best one so far, and a walk that has gone astray
//! returns to it.

use super::curvature::survey;
use super::descent::{Descent, STEP_ROLLOUTS, Stride};
use super::suite::{Aim, Criterion, Reading, Suite};
use super::weights::TestOracle;
use crate::coordinator::readings::mean;
use crate::coordinator::rounds::Rounds;
use crate::error::{Error, Result};
use crate::model::{MOST_HALVINGS, Pursuit};
use crate::protocol::{Span, Update};

/// No step of the descent, and no check of its result, meets the noise of the measurements.
const FIRST_STREAM: u64 = 1 << 60;
/// The draws of the noise that measure a random test, its longer run, and a bounded quantity.
const DRAWS: usize = 12;
const LONG_DRAWS: usize = 4;
const BOUND_DRAWS: usize = 48;
/// A bound or a requirement is a level and not a ratio. So the baseline's level is measured once with so many draws.
const CALIBRATING_DRAWS: [usize; 2] = [1024, 64];
/// The longest step, in whitened units. A PI controller has few gains, so its steps have less noise and may be longer.
const PACE: f64 = 0.02;
const TUNING_PACE: f64 = 0.1;
/// After these shares of a descent, it gives up the missed requirements that are far off, and then all that are missed.
const GIVING_UP: [f64; 2] = [0.45, 0.75];
/// After this share of a descent, every gain that may be the best gets all its tests.
const ENDGAME: f64 = 0.8;

/// The shares of the way from the best gain that are tried, if a walk has ended beyond a constraint.
const RETREATS: [f32; 4] = [0.5, 0.2, 0.06, 0.02];
/// A walk has gone astray if its merit is this far above the best one.
const ASTRAY: f64 = 0.08;
/// An epoch has at least so many steps, and its steps have at least so many times the rollouts of its measurement.
const FEWEST_STEPS: usize = 2;
const STEPS_PER_MEASUREMENT: f64 = 3.0;
/// The costly tests are measured, and the perturbations are whitened anew, once in so many epochs.
const EPOCHS_PER_REVIEW: usize = 3;

/// Where a search stands after an epoch.
#[derive(Clone, Copy)]
pub struct Progress {
    pub rollouts: u64,
    pub worst_ratio: f64,
    pub mean_ratio: f64,
    pub rolled_back: bool,
}

pub struct Minimax<'a> {
    suite: &'a Suite<'a>,
    pursuit: Pursuit,
    /// The factor that takes each criterion's level on the fixed noise to its level on any noise.
    calibration: Vec<f64>,
    /// Each criterion's level under the baseline.
    baseline: Vec<f64>,
}

impl<'a> Minimax<'a> {
    /// Takes the rows that the agents hold for the baseline.
    pub fn new(rounds: &mut Rounds, suite: &'a Suite<'a>, pursuit: Pursuit) -> Result<Self> {
        let count = suite.criteria.len();
        let mut search = Self { suite, pursuit, calibration: vec![1.0; count], baseline: vec![1.0; count] };
        search.baseline = search.levels(rounds, &search.baseline, &|_| true)?;
        if pursuit == Pursuit::Mean {
            search.scale_while_better(rounds, 0.5)?;
            search.scale_while_better(rounds, 2.0)?;
        } else {
            search.calibrate(rounds)?;
        }
        rounds.update_all(&Update::Commit);
        rounds.update_all(&Update::Restart);
        if !TestOracle::new(suite, pursuit, search.baseline.clone()).has_objective() {
            return Err(Error::input("the cost is zero in every test, so there is nothing to lower")
                .help("give the network some noise or load steps, and weights on its states"));
        }
        Ok(search)
    }

    /// The rollouts of one epoch, by which a budget can be judged.
    pub fn epoch_rollouts(suite: &Suite) -> usize {
        let is_ratio = |criterion: &&Criterion| criterion.aim == Aim::Lower;
        let measurement: usize =
            suite.criteria.iter().filter(is_ratio).map(|own| if own.is_random { DRAWS } else { 1 }).sum();
        2 * measurement + (FEWEST_STEPS * STEP_ROLLOUTS).max((STEPS_PER_MEASUREMENT * measurement as f64) as usize)
    }

    /// A start gain may be far too strong for the network, or far too weak.
    fn scale_while_better(&mut self, rounds: &mut Rounds, factor: f64) -> Result<()> {
        for _ in 0..MOST_HALVINGS {
            let oracle = TestOracle::new(self.suite, self.pursuit, self.baseline.clone());
            let before = oracle.standing(&self.baseline);
            if !rounds.can_afford(8 * Self::epoch_rollouts(self.suite)) {
                break;
            }
            rounds.update_all(&Update::Scale(factor));
            let scaled = self.levels(rounds, &self.baseline, &|_| true)?;
            // An unstable gain is halved even if that does not help at once.
            if oracle.standing(&scaled) >= before && !(before.breaks_constraint && factor < 1.0) {
                rounds.update_all(&Update::Scale(factor.recip()));
                break;
            }
            self.baseline = scaled;
        }
        Ok(())
    }

    fn calibrate(&mut self, rounds: &mut Rounds) -> Result<()> {
        let criteria = &self.suite.criteria;
        let draws = |criterion: usize| match (criteria[criterion].aim, criteria[criterion].reading) {
            (Aim::AtMost(_), Reading::Mean(_)) => {
                (rounds.left() as usize / 16).clamp(BOUND_DRAWS, CALIBRATING_DRAWS[0])
            }
            (Aim::AtMost(_), Reading::Requirement(_)) if criteria[criterion].is_random => CALIBRATING_DRAWS[1],
            _ => 0,
        };
        let draws = Vec::from_iter((0..criteria.len()).map(draws));
        let samples = self.suite.measure(rounds, &|criterion| draws[criterion], 2 * FIRST_STREAM)?;
        for criterion in (0..criteria.len()).filter(|&criterion| draws[criterion] > 0) {
            let level = self.level(criterion, &samples[criterion]);
            if (0.5..2.0).contains(&(level / self.baseline[criterion])) {
                (self.calibration[criterion], self.baseline[criterion]) = (level / self.baseline[criterion], level);
            }
        }
        Ok(())
    }

    fn level(&self, criterion: usize, samples: &[f64]) -> f64 {
        match self.suite.criteria[criterion].reading {
            Reading::Mean(_) => mean(samples),
            Reading::Requirement(_) | Reading::Growth => samples.iter().copied().fold(f64::MIN, f64::max),
        }
    }

    fn is_costly(&self, criterion: usize) -> bool {
        let own = self.suite.criteria[criterion];
        own.aim == Aim::NoWorse && own.is_random || own.reading == Reading::Growth
    }

    /// Measures the criteria that are `wanted`, and takes the others from the `earlier` levels.
    fn levels(&self, rounds: &mut Rounds, earlier: &[f64], wanted: &dyn Fn(bool) -> bool) -> Result<Vec<f64>> {
        let mut levels = earlier.to_vec();
        // Each kind has its own streams, so that it meets the same noise whether or not the other is measured.
        for is_costly in [false, true].into_iter().filter(|&is_costly| wanted(is_costly)) {
            let draws =
                |criterion: usize| match (self.suite.criteria[criterion].aim, self.suite.criteria[criterion].reading) {
                    _ if self.is_costly(criterion) != is_costly => 0,
                    (Aim::Lower, _) => DRAWS,
                    (_, Reading::Growth) => 1,
                    (Aim::AtMost(_), _) if self.pursuit == Pursuit::Mean => 0,
                    (Aim::NoWorse, _) => LONG_DRAWS,
                    (Aim::AtMost(_), Reading::Mean(_)) => BOUND_DRAWS,
                    (Aim::AtMost(_), Reading::Requirement(_)) => DRAWS,
                };
            let samples = self.suite.measure(rounds, &draws, FIRST_STREAM + u64::from(is_costly) * FIRST_STREAM / 2)?;
            for (criterion, samples) in samples.iter().enumerate().filter(|(criterion, _)| draws(*criterion) > 0) {
                levels[criterion] = self.calibration[criterion] * self.level(criterion, samples);
            }
        }
        Ok(levels)
    }

    /// Descends within the agents' `spans` for about so many `rollouts`, and leaves them with the best gain so far.
    /// Returns that gain's worst ratio and its mean ratio, unless it breaks a constraint.
    pub fn descend(
        self,
        rounds: &mut Rounds,
        spans: &[Span],
        rollouts: u64,
        show: &mut dyn FnMut(Progress),
    ) -> Result<Option<[f64; 2]>> {
        // Another search may have moved the agents on since this one measured its baseline.
        let mut best = self.levels(rounds, &self.baseline, &|_| self.pursuit == Pursuit::Worst)?;
        let mut oracle = TestOracle::new(self.suite, self.pursuit, self.baseline.clone());
        oracle.begin_at(&best);
        let (mut descent, epoch_rollouts) = (Descent::new(self.suite, spans), Self::epoch_rollouts(self.suite));
        let steps = FEWEST_STEPS.max(epoch_rollouts * 3 / 5 / STEP_ROLLOUTS);
        let fastest = if self.pursuit == Pursuit::Mean { TUNING_PACE } else { PACE };
        let (begun, mut levels, mut pace) = (rounds.spent(), best.clone(), fastest);
        let rollouts = rollouts
            .min(rounds.left().saturating_sub(epoch_rollouts as u64))
            .saturating_sub(epoch_rollouts as u64)
            .max(1);
        let done = |rounds: &Rounds| ((rounds.spent() - begun) as f64 / rollouts as f64).min(1.0);

        for epoch in 0.. {
            if done(rounds) == 1.0 || !rounds.can_afford(epoch_rollouts * 3 / 2) {
                break;
            }
            if done(rounds) > GIVING_UP[0] {
                oracle
                    .give_up_missed(&levels, done(rounds) > GIVING_UP[1] && oracle.standing(&best).misses_requirement);
            }
            oracle.respond(&levels, done(rounds));
            if epoch % EPOCHS_PER_REVIEW == 0 {
                survey(rounds, self.suite, spans, &oracle.weights, &levels)?;
            }
            for _ in 0..steps {
                let done = done(rounds);
                descent.step(rounds, &oracle, Stride { done, pace, memory: 1.5 + 2.0 * done * steps as f64 })?;
            }
            rounds.update_all(&Update::Move(vec![1.0]));

            levels = self.levels(rounds, &levels, &|is_costly| !is_costly)?;
            let is_promising = (done(rounds) > ENDGAME || self.pursuit == Pursuit::Mean)
                && oracle.standing(&levels) < oracle.standing(&best);
            if (epoch + 1) % EPOCHS_PER_REVIEW == 0 || is_promising {
                levels = self.levels(rounds, &levels, &|is_costly| is_costly)?;
                if oracle.standing(&levels) < oracle.standing(&best) {
                    rounds.update_all(&Update::Commit);
                    best.clone_from(&levels);
                }
            }
            let [worst_ratio, mean_ratio] = oracle.worst_and_mean(&levels).map(f64::exp);
            let rolled_back = oracle.standing(&levels).merit > oracle.standing(&best).merit + ASTRAY;
            show(Progress { rollouts: rounds.spent(), worst_ratio, mean_ratio, rolled_back });
            if rolled_back {
                // The oracle must know which tests went wrong, or the next walk would go the same way.
                oracle.warn_of(&levels);
                rounds.update_all(&Update::Restart);
                levels.clone_from(&best);
            }
            pace = if rolled_back { pace / 2.0 } else { fastest.min(1.1 * pace) };
        }
        // A walk that ends beyond a constraint may still have passed better gains on its way from the best one.
        let has_strayed = oracle.standing(&levels).breaks_constraint && !oracle.standing(&best).breaks_constraint;
        for share in RETREATS.into_iter().filter(|_| has_strayed) {
            if !rounds.can_afford(epoch_rollouts / 2) {
                break;
            }
            rounds.update_all(&Update::Move(vec![share]));
            let nearer = self.levels(rounds, &levels, &|_| true)?;
            if oracle.standing(&nearer) < oracle.standing(&best) {
                rounds.update_all(&Update::Commit);
                best = nearer;
                break;
            }
        }
        rounds.update_all(&Update::Restart);
        Ok((!oracle.standing(&best).breaks_constraint).then(|| oracle.worst_and_mean(&best).map(f64::exp)))
    }
}
