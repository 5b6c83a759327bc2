//! The max-oracle over tests: the worse a gain does in a test, the more of the next rollouts that test gets.
//!
//! The worst ratio is the objective. All else falls into a few constraints, each of which is the worst of its criteria
//! and has one multiplier λ. Those follow the method of multipliers, up to a cap Λ as in the paper.

use super::suite::{Aim, Reading, Suite};
use crate::model::Pursuit;
use crate::numeric::soft_maximum;

/// A test's weight grows exponentially with its ratio, and faster with how near to the worst it has lately been. Weights
/// that followed each measurement sharply would oscillate, and soft ones alone would leave the worst test behind.
const SHARPNESS: f64 = 15.0;
const LASTING_SHARPNESS: f64 = 100.0;
/// "Lately" is this share of the descent. A ratio that is further than the second figure below the worst counts as that.
const LATELY: f64 = 0.25;
const FAR_BELOW: f64 = 0.05;
/// The sharpness among the criteria of one constraint.
const CONSTRAINT_SHARPNESS: f64 = 40.0;
/// The cap Λ of a multiplier, and that of a bound or a requirement, whose price may be far higher.
const GREATEST_MULTIPLIER: f64 = 4.0;
const GREATEST_PRICE: f64 = 60.0;
/// At its fastest, a small multiplier would grow by this much in a whole descent.
const FASTEST_ASCENT: f64 = 10.0;
/// A limit that the descent begins far beyond is approached by degrees, over this share of the descent. A sudden high
/// price would drag the gain into a corner.
const APPROACH: f64 = 0.5;
/// The share of the newest weights in their running mean.
const RENEWAL: f64 = 0.35;
/// The weight of the geometric mean beside the worst ratio. It decides among gains whose worst ratios are nearly equal.
const MEAN_SHARE: f64 = 0.1;
/// The response to a kick must shrink by this logarithm in a quarter of its rollout, or as the baseline's does.
const LEAST_DECAY: f64 = 0.05;
/// Round-off may change the logarithm of a response that stays as it is by this much.
const DRIFT: f64 = 1e-4;
/// A logarithm counts for at most this, so that one runaway leaves some weight to the other tests.
const LARGEST_LOGARITHM: f64 = 10.0;

#[derive(Clone, Copy, PartialEq)]
enum Constraint {
    NoWorse,
    Decay,
    Bound(usize),
    /// The requirements that the baseline meets, and those that it misses.
    Kept,
    Missed,
}

impl Constraint {
    /// How far below its limit the descent aims, so that fresh noise does not carry it over.
    fn margin(self) -> f64 {
        match self {
            Self::NoWorse => 4e-3,
            Self::Decay => 0.02,
            Self::Bound(_) | Self::Kept | Self::Missed => 0.01,
        }
    }

    /// A constraint's weight is λ plus the first factor times its excess. Over a whole descent, λ grows by the second
    /// factor times that excess. Ratios move by a few per cent, and other figures by far more.
    fn gains(self, done: f64) -> [f64; 2] {
        match self {
            Self::NoWorse | Self::Kept => [10.0, 500.0],
            Self::Decay | Self::Bound(_) | Self::Missed => [3.0 + 12.0 * (done - APPROACH).max(0.0), 40.0],
        }
    }
}

/// How good a gain is. Less is better.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Standing {
    pub breaks_constraint: bool,
    pub misses_requirement: bool,
    /// The objective, with a penalty for what is broken or missed.
    pub merit: f64,
}

pub struct TestOracle<'a> {
    suite: &'a Suite<'a>,
    pursuit: Pursuit,
    /// Each criterion's level under the baseline.
    baseline: Vec<f64>,
    /// Each criterion's level when the descent began.
    start: Vec<f64>,
    /// The share of the descent that was done at the last response.
    done: f64,
    /// The running mean of how far each of the `ratios` lies below the worst.
    lasting: Vec<f64>,
    /// Each constraint, with its multiplier and its criteria.
    constraints: Vec<(Constraint, f64, Vec<usize>)>,
    /// The criteria that make up the objective.
    ratios: Vec<usize>,
    /// The weight of each criterion. They add up to one.
    pub weights: Vec<f64>,
}

impl<'a> TestOracle<'a> {
    pub fn new(suite: &'a Suite<'a>, pursuit: Pursuit, baseline: Vec<f64>) -> Self {
        let (mut constraints, mut ratios) = (Vec::<(Constraint, f64, Vec<usize>)>::new(), Vec::new());
        for (index, criterion) in suite.criteria.iter().enumerate() {
            let constraint = match (criterion.aim, criterion.reading) {
                // No gain can lower a cost of zero.
                (Aim::Lower | Aim::NoWorse, _) if baseline[index] == 0.0 => continue,
                (Aim::Lower | Aim::NoWorse, _) => Constraint::NoWorse,
                (Aim::AtMost(_), Reading::Growth) => Constraint::Decay,
                (Aim::AtMost(_), Reading::Mean(quantity)) => Constraint::Bound(quantity),
                (Aim::AtMost(most), Reading::Requirement(_)) if baseline[index] <= most => Constraint::Kept,
                (Aim::AtMost(_), Reading::Requirement(_)) => Constraint::Missed,
            };
            ratios.extend((criterion.aim == Aim::Lower).then_some(index));
            match constraints.iter_mut().find(|earlier| earlier.0 == constraint) {
                _ if pursuit == Pursuit::Mean && constraint != Constraint::Decay => {}
                Some(earlier) => earlier.2.push(index),
                None => constraints.push((constraint, 0.0, vec![index])),
            }
        }
        Self {
            suite,
            pursuit,
            weights: Vec::new(),
            start: baseline.clone(),
            done: 0.0,
            lasting: vec![0.0; ratios.len()],
            baseline,
            constraints,
            ratios,
        }
    }

    /// Starts a descent from a gain with these `levels`.
    pub fn begin_at(&mut self, levels: &[f64]) {
        self.start = levels.into();
    }

    pub fn has_objective(&self) -> bool {
        !self.ratios.is_empty()
    }

    /// How far a criterion at this `level` is beyond its aim: as the logarithm of a ratio, or as a share of a bound.
    pub fn excess(&self, criterion: usize, level: f64) -> f64 {
        let (own, baseline) = (self.suite.criteria[criterion], self.baseline[criterion]);
        let excess = match (own.aim, own.reading) {
            // Any cost beats that of a baseline which has run away.
            (Aim::Lower | Aim::NoWorse, _) if baseline.is_infinite() => {
                if level.is_finite() {
                    -1.0
                } else {
                    0.0
                }
            }
            (Aim::Lower | Aim::NoWorse, _) => (level / baseline).ln(),
            // A baseline may itself be slow, or hold an integral that nothing feeds back.
            (Aim::AtMost(_), Reading::Growth) if self.pursuit == Pursuit::Worst => {
                level - (baseline.min(LARGEST_LOGARITHM) + DRIFT).max(baseline / 2.0).max(-LEAST_DECAY)
            }
            (Aim::AtMost(_), Reading::Growth) => level + LEAST_DECAY,
            (Aim::AtMost(most), _) if level > most && most > 0.0 => (level / most).ln(),
            (Aim::AtMost(most), _) => (level - most) / if most == 0.0 { baseline.abs() } else { most.abs() },
        };
        if excess.is_nan() { LARGEST_LOGARITHM } else { excess.clamp(-LARGEST_LOGARITHM, LARGEST_LOGARITHM) }
    }

    fn excesses(&self, criteria: &[usize], levels: &[f64]) -> Vec<f64> {
        criteria.iter().map(|&criterion| self.excess(criterion, levels[criterion])).collect()
    }

    /// The worst ratio and the geometric mean, as logarithms.
    pub fn worst_and_mean(&self, levels: &[f64]) -> [f64; 2] {
        let ratios = self.excesses(&self.ratios, levels);
        [largest(&ratios), ratios.iter().zip(self.shares()).map(|(ratio, share)| ratio * share).sum()]
    }

    /// The share of each of the objective's criteria in their mean.
    fn shares(&self) -> impl Iterator<Item = f64> {
        let shares = self.ratios.iter().map(|&criterion| self.suite.criteria[criterion].share);
        let total: f64 = shares.clone().sum();
        shares.map(move |share| share / total)
    }

    fn mean_share(&self) -> f64 {
        if self.pursuit == Pursuit::Mean { 1.0 } else { MEAN_SHARE }
    }

    pub fn standing(&self, levels: &[f64]) -> Standing {
        let [worst, mean] = self.worst_and_mean(levels);
        let merit = (1.0 - self.mean_share()) * worst + self.mean_share() * mean;
        let mut standing = Standing { breaks_constraint: false, misses_requirement: false, merit };
        for (constraint, _, criteria) in &self.constraints {
            let excess = largest(&self.excesses(criteria, levels)).max(0.0);
            standing.merit += excess;
            standing.misses_requirement |= excess > 0.0 && *constraint == Constraint::Missed;
            standing.breaks_constraint |= excess > 0.0 && *constraint != Constraint::Missed;
        }
        standing
    }

    /// Stops pursuing each requirement that is still missed, and that has not come half of the way to its limit.
    /// With `all`, it stops pursuing every one that is still missed.
    pub fn give_up_missed(&mut self, levels: &[f64], all: bool) {
        let Some(missed) = self.constraints.iter().position(|own| own.0 == Constraint::Missed) else { return };
        let mut criteria = self.constraints[missed].2.clone();
        let allowed = |criterion: usize| if all { 0.0 } else { self.excess(criterion, self.baseline[criterion]) / 2.0 };
        criteria.retain(|&criterion| self.excess(criterion, levels[criterion]) <= allowed(criterion));
        self.constraints[missed].2 = criteria;
        self.constraints.retain(|own| !own.2.is_empty());
    }

    /// Chooses the weights for a gain with these `levels`, when this share of the descent is `done`.
    pub fn respond(&mut self, levels: &[f64], done: f64) {
        let elapsed = done - std::mem::replace(&mut self.done, done);
        let mut weights = self.objective_weights(levels, elapsed);
        let prices = self.constraints.iter().filter(|own| !matches!(own.0, Constraint::NoWorse | Constraint::Decay));
        let highest_price = prices.map(|own| own.1).fold(0.0, f64::max);
        for index in 0..self.constraints.len() {
            let (constraint, multiplier, criteria) = &self.constraints[index];
            let excesses = Vec::from_iter(
                criteria.iter().map(|&own| self.excess(own, levels[own]) + self.margin(*constraint, own)),
            );
            let ([penalty, ascent], excess) = (constraint.gains(done), largest(&excesses));
            let (cap, haste) = match constraint {
                // No bound or requirement may outbid the promise to lose no test.
                Constraint::NoWorse => (GREATEST_MULTIPLIER.max(2.0 * highest_price), (highest_price / 2.0).max(1.0)),
                Constraint::Decay => (GREATEST_MULTIPLIER, 1.0),
                // A price that is already high grows in proportion, and all grow faster as the descent nears its end.
                Constraint::Bound(_) | Constraint::Kept | Constraint::Missed => {
                    (GREATEST_PRICE, (multiplier / 2.0).max(1.0) * (1.0 + 8.0 * (done - APPROACH).max(0.0)))
                }
            };
            let weight = (multiplier + penalty * excess).clamp(0.0, cap);
            for (&criterion, share) in criteria.iter().zip(soft_maximum(&excesses, CONSTRAINT_SHARPNESS).1) {
                weights[criterion] += weight * share;
            }
            self.constraints[index].1 = (multiplier
                + elapsed * haste * (ascent * excess).clamp(-FASTEST_ASCENT, FASTEST_ASCENT))
            .clamp(0.0, cap);
        }
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        for (weight, earlier) in weights.iter_mut().zip(&self.weights) {
            *weight = RENEWAL * *weight + (1.0 - RENEWAL) * earlier;
        }
        self.weights = weights;
    }

    /// Shifts the weights towards the tests in which a gain with these `levels` has done badly, but no multiplier.
    pub fn warn_of(&mut self, levels: &[f64]) {
        self.respond(levels, self.done);
    }

    fn objective_weights(&mut self, levels: &[f64], elapsed: f64) -> Vec<f64> {
        let ratios = self.excesses(&self.ratios, levels);
        let worst = largest(&ratios);
        for (lasting, ratio) in self.lasting.iter_mut().zip(&ratios) {
            *lasting += (elapsed / LATELY).min(1.0) * ((ratio - worst).max(-FAR_BELOW) - *lasting);
        }
        let exponents =
            ratios.iter().zip(&self.lasting).map(|(ratio, lasting)| SHARPNESS * ratio + LASTING_SHARPNESS * lasting);
        let (_, softened) = soft_maximum(&Vec::from_iter(exponents), 1.0);
        // Tests that are far from the worst get a share too, or the descent would trade them away and win them back.
        let (even, mut weights) = ((2.0 * self.mean_share()).min(1.0), vec![0.0; levels.len()]);
        for ((&criterion, softened), share) in self.ratios.iter().zip(softened).zip(self.shares()) {
            weights[criterion] = (1.0 - even) * softened + even * share;
        }
        weights
    }

    /// How far below its limit a criterion is now aimed.
    fn margin(&self, constraint: Constraint, criterion: usize) -> f64 {
        let room = -self.excess(criterion, self.baseline[criterion]);
        match constraint {
            // A limit that the baseline only just keeps may be as far as any gain can get.
            Constraint::Kept | Constraint::Decay if room >= 0.0 => constraint.margin().min(room),
            Constraint::Bound(_) | Constraint::Missed => {
                let at_start = self.excess(criterion, self.start[criterion]).max(0.0);
                constraint.margin() - at_start * (1.0 - self.done / APPROACH).max(0.0)
            }
            Constraint::NoWorse | Constraint::Kept | Constraint::Decay => constraint.margin(),
        }
    }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}
