//! The best gain under the links and the bounds.

use std::sync::Arc;

use super::closed_loop::Loop;
use super::condition::Condition;
use super::descent::{Accuracy, Reached, minimise};
use super::effort::Effort;
use super::goal::{Ceiling, Goal, backed_off, is_stable};
use super::model::{Model, halvings};
use super::omissions::Omissions;
use super::pattern::Pattern;
use super::pi::{best_pi, pi_within};
use super::tolerance::{Cases, Tolerance, no_tolerant_gain};
use super::{anneal, riccati};
use crate::error::{Error, Result};
use crate::interrupt::{in_parallel, threads};
use crate::model::{Fault, Limit, Policy, Scenario, StructuredGain, exceeds};
use crate::numeric::Matrix;

/// A bound counts as met if it is exceeded by no more than this share.
pub const FEASIBLE: f64 = 1e-6;
/// The accuracy of the first descent, which ignores the bounds.
pub const ROUGHLY: Accuracy = Accuracy { most_steps: 50, ..Accuracy::within(1e-3) };
/// With tolerated faults, each step evaluates many conditions. The last digits of their mean are not worth that time.
const TOLERATING: Accuracy = Accuracy { most_steps: 150, ..Accuracy::within(1e-6) };
/// On a large network, the best PI controller would take longer than the search that is to start from it.
const AS_A_START: Accuracy = Accuracy { most_steps: 10, ..ROUGHLY };
/// A further start is followed to its end only if it beats the first optimum at this accuracy.
const SCREENING: Accuracy = Accuracy { most_steps: 150, ..Accuracy::within(ROUGHLY.cost / 10.0) };
/// A later start takes the place of an earlier one only if it ends lower by this share.
const BETTER: f64 = 1e-6;

/// With hidden states, a gain can push a mode that no noise reaches to the edge of stability at no cost, and the
/// descent sticks there. So it runs with noise on every state, of these shares of its variance in turn.
pub const REGULARISATIONS: [f64; 3] = [1e-5, 1e-7, 1e-10];

pub struct Problem {
    /// `model` is without the faults, and `faulty` is with them.
    pub model: Arc<Model>,
    pub faulty: Loop,
    pub tolerance: Tolerance,
    pub(super) pattern: Pattern,
    /// Whether K is free on every state, none is hidden, and there is no fault to meet or to tolerate.
    full: bool,
    pub(super) has_hidden_states: bool,
    pub(super) start: Matrix,
    /// The network's own start gain, to which a `fraction` refers whatever the start.
    reference: Matrix,
    /// The condition in which a `fraction` is taken.
    faultless: Condition,
    limits: Vec<Limit>,
}

/// With a mask the problem is not convex, so this is a local optimum.
#[derive(Clone, Debug)]
pub struct Optimum {
    pub k: Matrix,
    /// The cost, then each constrained quantity.
    pub values: Vec<f64>,
    /// The mean cost over the conditions.
    pub mean_cost: f64,
    pub multipliers: Vec<f64>,
    pub bounds: Vec<Option<f64>>,
    /// If this is false, `k` is the gain that came nearest to the bounds.
    pub feasible: bool,
    pub omissions: Omissions,
}

impl Problem {
    /// The paper's problem on the bare plant: with no fault to meet or to tolerate, and with all done in every tick.
    pub fn new(scenario: &Scenario, start: &StructuredGain) -> Result<Self> {
        let mut bare = Scenario {
            control_period: 1,
            policy: Policy::PLAIN,
            instrument_policies: [Policy::PLAIN; 2],
            ..scenario.without_tolerated_faults()
        };
        bare.controller.is_sampled = false;
        let mut problem = Self::under(&bare, start, &[])?;
        problem.tolerance.first.omissions = Omissions::of_bare_plant(scenario);
        Ok(problem)
    }

    /// The `faults` must never end.
    pub fn under(scenario: &Scenario, start: &StructuredGain, faults: &[Fault]) -> Result<Self> {
        let model = Arc::new(Model::new(scenario)?);
        let states = scenario.signals.states;
        let tolerance = Tolerance::new(&model, scenario, faults)?;
        let faulty = tolerance.first.close()?;
        let is_faultless = faulty.is_faultless() && tolerance.is_empty();
        let mask = scenario.structure.mask();
        let pattern = if is_faultless { Pattern::new(&mask) } else { Pattern::per_input(&mask) };
        let start = start.to_dense(&scenario.structure);
        Ok(Self {
            faultless: Condition::of_plain_gains(model.clone(), scenario, &[])?,
            model,
            full: is_faultless
                && faulty.period == 1
                && scenario.is_fully_measured()
                && mask.iter().all(|free| free.len() == states),
            has_hidden_states: !scenario.is_fully_measured(),
            faulty,
            tolerance,
            pattern,
            start,
            reference: scenario.start.to_dense(),
            limits: scenario.limits(),
        })
    }

    /// Turns off the [`REGULARISATIONS`], for a model whose noise reaches every mode.
    pub fn unregularised(self) -> Self {
        Self { has_hidden_states: false, ..self }
    }

    /// The linear-quadratic regulator: every link, no bound, and a gain on hidden states too.
    pub fn regulator(model: &Model) -> Result<Matrix> {
        riccati::gain(&model.a, &model.b, &model.forms[0])
    }

    /// Each constraint's bound. A fraction refers to the start gain, backed off until stable.
    fn bounds(faultless: &Condition, start: &Matrix, limits: &[Limit]) -> Result<Vec<Option<f64>>> {
        let mut at_start = vec![f64::NAN; 1 + limits.len()];
        if limits.iter().any(|limit| matches!(limit, Limit::Fraction(_))) {
            let closed = faultless.closed_by(start)?;
            at_start = halvings(start).find_map(|k| closed.values(&k)).ok_or_else(|| {
                Error::input("`fraction` refers to the start gain, which is not stable").help("give a `bound` instead")
            })?;
        }
        Ok(limits.iter().zip(&at_start[1..]).map(|(limit, &value)| limit.bound(value)).collect())
    }

    /// The bounds of a network, for a job that has no search of its own.
    pub fn bounds_of(scenario: &Scenario) -> Result<Vec<Option<f64>>> {
        Self::bounds(
            &Condition::of_plain_gains(Model::new(scenario)?.into(), scenario, &[])?,
            &scenario.start.to_dense(),
            &scenario.limits(),
        )
    }

    /// The first of K, K/2, K/4, … that is stable without faults.
    pub fn backed_off(scenario: &Scenario, k: &Matrix) -> Option<Matrix> {
        let faultless = Condition::of_plain_gains(Model::new(scenario).ok()?.into(), scenario, &[]).ok()?;
        backed_off(&[(faultless.closed_by(k).ok()?, 1.0)], k)
    }

    pub fn omissions(&self) -> Omissions {
        self.tolerance.first.omissions.clone()
    }

    pub fn own_bounds(&self) -> Result<Vec<Option<f64>>> {
        Self::bounds(&self.faultless, &self.reference, &self.limits)
    }

    /// Minimises the Lagrangian at these multipliers, whatever the bounds.
    pub fn at_multipliers(&self, multipliers: &[f64]) -> Result<Optimum> {
        if !self.tolerance.is_empty() {
            return Err(
                Error::input("--multiplier cannot be used with --tolerate").help("give the network a bound instead")
            );
        }
        let weights = [1.0].iter().chain(multipliers).copied().collect();
        let k = self.without_bounds(&vec![(self.faulty.clone(), 1.0)], &self.start, weights, Accuracy::FULL)?;
        let (values, bounds) = (self.values(&k)?, vec![None; multipliers.len()]);
        let (multipliers, omissions) = (multipliers.to_vec(), self.omissions());
        Ok(Optimum { mean_cost: values[0], values, k, multipliers, bounds, feasible: true, omissions })
    }

    /// The local optimum to which the start gain leads.
    pub fn optimum(&self) -> Result<Optimum> {
        self.optimum_from(&self.start, self.accuracy())
    }

    /// The best optimum from the start gain and from the `others`. A small network gets some further starts too.
    pub fn best_optimum(&self, scenario: &Scenario, others: &[Matrix], accuracy: Accuracy) -> Result<Optimum> {
        let mut best = self.optimum_from(&self.start, accuracy);
        if self.full {
            return best;
        }
        let starts = [others.to_vec(), self.usual_starts(scenario, self.work_in_states()?)].concat();
        let cost_to_beat = best.as_ref().ok().filter(|best| best.feasible).map_or(f64::INFINITY, |best| best.mean_cost);
        let from = |start: usize| {
            let most_steps = accuracy.most_steps.min(SCREENING.most_steps);
            let rough = self.optimum_from(&starts[start], Accuracy { cost_to_beat, most_steps, ..SCREENING }).ok()?;
            let polished =
                (rough.mean_cost < cost_to_beat).then(|| self.optimum_from(&rough.k, accuracy).ok()).flatten();
            polished.filter(|polished| polished.feasible).or(Some(rough))
        };
        for found in in_parallel(starts.len(), threads(), &from).into_iter().flatten() {
            let is_better = |best: &Optimum| {
                found.feasible && (!best.feasible || found.mean_cost < (1.0 - BETTER) * best.mean_cost)
            };
            if best.as_ref().map_or(true, is_better) {
                best = Ok(found);
            }
        }
        best
    }

    /// The best PI controller, no gain at all, and the regulator without the entries that no link allows.
    fn usual_starts(&self, scenario: &Scenario, states: usize) -> Vec<Matrix> {
        if !Effort::Solve.suits(states) {
            return Vec::new();
        }
        let plain = &scenario.without_tolerated_faults();
        let pi = if Effort::Remark.suits(states) { best_pi(plain) } else { pi_within(plain, AS_A_START) };
        let pi = pi.ok().map(|pairs| scenario.pi_gain(&pairs).to_dense(&scenario.structure));
        // The other starts are less likely to win, and less likely to be stable in many conditions.
        if !self.tolerance.is_empty() || !Effort::Remark.suits(states) {
            return pi.into_iter().collect();
        }
        let regulator = Self::regulator(&self.model).ok().map(|k| k.resize_horizontally(self.start.ncols(), 0.0));
        // A zero gain that is not stable must be annealed first, which takes thousands of steps.
        let zero = Some(&self.start * 0.0).filter(|k| Effort::Scan.suits(states) || self.faulty.values(k).is_some());
        pi.into_iter().chain(zero).chain(regulator).collect()
    }

    /// The number of states of a single loop that takes as long to evaluate as all of the cases together.
    pub fn work_in_states(&self) -> Result<usize> {
        let mut cases = self.tolerance.cases_but_cuts(&[])?;
        self.tolerance.add_cuts(&mut cases, &[], &|_| true);
        Ok((cases.iter().map(|(closed, _)| closed.work_in_states().pow(3)).sum::<usize>() as f64).cbrt().round()
            as usize)
    }

    pub fn accuracy(&self) -> Accuracy {
        if self.tolerance.is_empty() { Accuracy::FULL } else { TOLERATING }
    }

    /// The local optimum to which `start` leads. An unstable start is stabilised first.
    pub fn optimum_from(&self, start: &Matrix, accuracy: Accuracy) -> Result<Optimum> {
        let descend = |cases: Cases, last: Option<&Reached>| {
            // A gain that already keeps the bounds skips the unbounded descent, which would lead away from them.
            let is_ready = |k: &&Matrix| *k != &self.start && self.keeps_bounds(k) && is_stable(&cases, k);
            let roughly = Accuracy { most_steps: ROUGHLY.most_steps.min(accuracy.most_steps), ..ROUGHLY };
            let k = match last.map(|last| &last.k).into_iter().chain([start]).find(is_ready) {
                Some(k) => self.pattern.restrict(k),
                None => self.without_bounds(&cases, start, vec![1.0], roughly)?,
            };
            self.descend(&cases, k, vec![1.0], &Ceiling::each(&self.own_bounds()?, 0), accuracy)
        };
        let Reached { k, cost, multipliers: prices, excess, .. } = self.tolerance.search(&descend)?;
        let bounds = self.own_bounds()?;
        let mut multipliers = vec![0.0; bounds.len()];
        Ceiling::each(&bounds, 0)
            .iter()
            .zip(prices)
            .for_each(|(ceiling, price)| multipliers[ceiling.quantity - 1] = price);
        let values = self.values(&k)?;
        let mean_cost = if self.tolerance.is_empty() { values[0] } else { cost };
        let k = if self.full { self.model.project(k) } else { k };
        Ok(Optimum {
            k,
            feasible: excess <= FEASIBLE,
            values,
            mean_cost,
            multipliers,
            bounds,
            omissions: self.omissions(),
        })
    }

    /// Whether `k` fits the pattern and keeps the bounds roughly, as a learned gain does.
    fn keeps_bounds(&self, k: &Matrix) -> bool {
        let keeps = |(values, bounds): (Vec<f64>, Vec<Option<f64>>)| {
            values[1..].iter().zip(bounds).all(|(&value, bound)| bound.is_none_or(|bound| !exceeds(value, bound, 0.02)))
        };
        self.pattern.restrict(k) == *k && self.faulty.values(k).zip(self.own_bounds().ok()).is_some_and(keeps)
    }

    fn without_bounds(&self, cases: &Cases, start: &Matrix, weights: Vec<f64>, accuracy: Accuracy) -> Result<Matrix> {
        let k = match self.full {
            true => riccati::gain(&self.model.a, &self.model.b, &self.model.combined(&weights))?,
            false => self.stable_within(cases, &self.pattern, start)?.ok_or_else(|| self.no_start())?,
        };
        self.values(&k)?;
        // Without a mean the Riccati gain is already optimal.
        let is_optimal = self.full && self.model.drift.amax() == 0.0;
        if is_optimal { Ok(k) } else { Ok(self.descend(cases, k, weights, &[], accuracy)?.k) }
    }

    fn descend(
        &self,
        cases: &Cases,
        k: Matrix,
        weights: Vec<f64>,
        bounds: &[Ceiling],
        accuracy: Accuracy,
    ) -> Result<Reached> {
        let mut reached = Reached { k, cost: 0.0, values: Vec::new(), multipliers: Vec::new(), excess: 0.0 };
        let stages = if self.has_hidden_states && accuracy.cost < SCREENING.cost { REGULARISATIONS.len() } else { 1 };
        for &regularise in &REGULARISATIONS[..stages] {
            let cases = match self.has_hidden_states {
                true => regularised(cases, &reached.k, regularise).ok_or_else(|| self.no_start())?,
                false => cases.clone(),
            };
            let goal =
                Goal { weights: weights.clone(), bounds: bounds.into(), ..Goal::unbounded(cases, &self.pattern) };
            reached = minimise(&goal, reached.k, &reached.multipliers, accuracy).ok_or_else(|| self.no_start())?;
        }
        Ok(reached)
    }

    fn values(&self, k: &Matrix) -> Result<Vec<f64>> {
        Model::finite(self.faulty.values(k).ok_or_else(|| self.no_start())?)
    }

    pub(super) fn stable_start(&self) -> Result<Matrix> {
        self.stable_within(&vec![(self.faulty.clone(), 1.0)], &self.pattern, &self.start)?
            .ok_or_else(|| self.no_start())
    }

    /// A stable gain: the `start` backed off, what annealing finds, or the regulator cut down to the `pattern`.
    pub(super) fn stable_within(&self, cases: &Cases, pattern: &Pattern, start: &Matrix) -> Result<Option<Matrix>> {
        if let Some(k) = backed_off(cases, &pattern.restrict(start)) {
            return Ok(Some(k));
        }
        // Annealing does not depend on the start, so once is enough.
        if *start != self.start && start.amax() > 0.0 {
            return Ok(None);
        }
        let masked = pattern.restrict(&Self::regulator(&self.model)?.resize_horizontally(start.ncols(), 0.0));
        let is_whole = self.full && std::ptr::eq(pattern, &self.pattern);
        let annealed = (!is_whole).then(|| anneal::stabilise(cases, pattern, &masked * 0.0)).flatten();
        Ok(annealed.into_iter().chain([masked]).find(|k| is_stable(cases, k)))
    }

    fn no_start(&self) -> Error {
        if self.tolerance.is_empty() { no_start() } else { no_tolerant_gain() }
    }
}

/// The `cases` with more noise on every state: this `share` of the state's variance under `k`.
pub(super) fn regularised(cases: &Cases, k: &Matrix, share: f64) -> Option<Cases> {
    cases.iter().map(|(closed, weight)| Some((closed.regularised(k, share)?, *weight))).collect()
}

pub(super) fn no_start() -> Error {
    Error::failed("found no stabilising gain under the links and the mask")
        .help("add links, or give a stable gain with --start")
}
