//! The best gain under the links and the bounds.

use std::sync::Arc;

use super::closed_loop::Loop;
use super::condition::Condition;
use super::descent::{Accuracy, Reached, minimise};
use super::goal::{Ceiling, Goal};
use super::model::Model;
use super::pattern::Pattern;
use super::{anneal, riccati};
use crate::error::{Error, Result};
use crate::model::{Fault, Limit, Scenario, StructuredGain};
use crate::numeric::Matrix;

/// A bound counts as met within this share of it.
pub const FEASIBLE: f64 = 1e-6;
/// The bounds come in once the cost is within about this share of its least.
pub const ROUGHLY: Accuracy = Accuracy { most_steps: 50, ..Accuracy::within(1e-3) };

/// With hidden states, a gain can push a mode that no noise reaches to the edge of stability at no cost, and the
/// descent sticks there. So it runs with noise on every state, of these shares of its variance in turn.
pub const SHAKES: [f64; 3] = [1e-5, 1e-7, 1e-10];

pub struct Problem {
    /// Without the faults, and with them.
    pub model: Arc<Model>,
    pub faulty: Loop,
    pub(super) pattern: Pattern,
    /// Whether K is free on every state, none is hidden, and there is no fault.
    full: bool,
    pub(super) has_hidden_states: bool,
    start: Matrix,
    /// The network's own start gain, to which a `fraction` refers whatever the start.
    reference: Matrix,
    limits: Vec<Limit>,
}

/// With a mask the problem is not convex, so this is a local optimum.
#[derive(Clone, Debug)]
pub struct Optimum {
    pub k: Matrix,
    /// The cost, then each constrained quantity.
    pub values: Vec<f64>,
    pub multipliers: Vec<f64>,
    pub bounds: Vec<Option<f64>>,
    /// If not, `k` is the gain that came nearest to the bounds.
    pub feasible: bool,
}

impl Problem {
    pub fn new(scenario: &Scenario, start: &StructuredGain) -> Result<Self> {
        Self::under(scenario, start, &[])
    }

    /// The `faults` must never end.
    pub fn under(scenario: &Scenario, start: &StructuredGain, faults: &[Fault]) -> Result<Self> {
        let model = Arc::new(Model::new(scenario)?);
        let states = scenario.signals.states;
        let faulty = Condition::on(model.clone(), scenario, faults)?.close(1)?;
        let mask = scenario.structure.mask();
        let pattern = if faulty.is_faultless() { Pattern::new(&mask) } else { Pattern::per_input(&mask) };
        let start = start.to_dense(&scenario.structure);
        Ok(Self {
            model,
            full: faulty.is_faultless() && scenario.is_fully_measured() && mask.iter().all(|free| free.len() == states),
            has_hidden_states: !scenario.is_fully_measured(),
            faulty,
            pattern,
            start,
            reference: scenario.start.to_dense(),
            limits: scenario.limits(),
        })
    }

    /// The linear-quadratic regulator: every link, no bound, and a gain on hidden states too.
    pub fn regulator(model: &Model) -> Result<Matrix> {
        riccati::gain(&model.a, &model.b, &model.forms[0])
    }

    /// Each constraint's bound. A fraction refers to the start gain, backed off until stable.
    pub fn bounds(model: &Model, start: &Matrix, limits: &[Limit]) -> Result<Vec<Option<f64>>> {
        let mut at_start = vec![f64::NAN; 1 + limits.len()];
        if limits.iter().any(|limit| matches!(limit, Limit::Fraction(_))) {
            at_start = model.backed_off(start).and_then(|k| model.values(&k)).ok_or_else(|| {
                Error::input("`fraction` refers to the start gain, which is not stable").help("give a `bound` instead")
            })?;
        }
        Ok(limits.iter().zip(&at_start[1..]).map(|(limit, &value)| limit.bound(value)).collect())
    }

    pub(super) fn own_bounds(&self) -> Result<Vec<Option<f64>>> {
        Self::bounds(&self.model, &self.reference, &self.limits)
    }

    /// Minimises the Lagrangian at these multipliers, whatever the bounds.
    pub fn at_multipliers(&self, multipliers: &[f64]) -> Result<Optimum> {
        let k = self.without_bounds([1.0].iter().chain(multipliers).copied().collect(), Accuracy::FULL)?;
        let bounds = vec![None; multipliers.len()];
        Ok(Optimum { values: self.values(&k)?, k, multipliers: multipliers.to_vec(), bounds, feasible: true })
    }

    pub fn optimum(&self) -> Result<Optimum> {
        let k = self.without_bounds(vec![1.0], ROUGHLY)?;
        let bounds = self.own_bounds()?;
        let ceilings = Ceiling::each(&bounds, 0);
        let Reached { k, multipliers: prices, excess, .. } = self.descend(k, vec![1.0], &ceilings, Accuracy::FULL)?;
        let mut multipliers = vec![0.0; bounds.len()];
        ceilings.iter().zip(prices).for_each(|(ceiling, price)| multipliers[ceiling.quantity - 1] = price);
        let values = self.values(&k)?;
        let k = if self.full { self.model.project(k) } else { k };
        Ok(Optimum { k, feasible: excess <= FEASIBLE, values, multipliers, bounds })
    }

    fn without_bounds(&self, weights: Vec<f64>, accuracy: Accuracy) -> Result<Matrix> {
        let k = match self.full {
            true => riccati::gain(&self.model.a, &self.model.b, &self.model.combined(&weights))?,
            false => self.stable_start()?,
        };
        self.values(&k)?;
        // Without a mean the Riccati gain is already optimal.
        if self.full && self.model.drift.amax() == 0.0 { Ok(k) } else { Ok(self.descend(k, weights, &[], accuracy)?.k) }
    }

    fn descend(&self, k: Matrix, weights: Vec<f64>, bounds: &[Ceiling], accuracy: Accuracy) -> Result<Reached> {
        let mut reached = Reached { k, values: Vec::new(), multipliers: Vec::new(), excess: 0.0 };
        let stages = if self.has_hidden_states && accuracy.cost < ROUGHLY.cost { SHAKES.len() } else { 1 };
        for &shake in &SHAKES[..stages] {
            let model = match self.has_hidden_states {
                true => self.faulty.shaken(&reached.k, shake).ok_or_else(no_start)?,
                false => self.faulty.clone(),
            };
            let goal =
                Goal { weights: weights.clone(), bounds: bounds.into(), ..Goal::unbounded(&model, &self.pattern) };
            reached = minimise(&goal, reached.k, &reached.multipliers, accuracy).ok_or_else(no_start)?;
        }
        Ok(reached)
    }

    fn values(&self, k: &Matrix) -> Result<Vec<f64>> {
        Model::finite(self.faulty.values(k).ok_or_else(no_start)?)
    }

    pub(super) fn stable_start(&self) -> Result<Matrix> {
        self.stable_within(&self.faulty, &self.pattern)?.ok_or_else(no_start)
    }

    /// The start gain backed off, what annealing finds, or the regulator cut down to the `pattern`.
    pub(super) fn stable_within(&self, faulty: &Loop, pattern: &Pattern) -> Result<Option<Matrix>> {
        if let Some(k) = faulty.backed_off(&pattern.restrict(&self.start)) {
            return Ok(Some(k));
        }
        let masked = pattern.restrict(&Self::regulator(&self.model)?.resize_horizontally(self.start.ncols(), 0.0));
        let is_whole = self.full && std::ptr::eq(pattern, &self.pattern);
        let annealed = (!is_whole).then(|| anneal::stabilise(faulty, pattern, &masked * 0.0)).flatten();
        Ok(annealed.into_iter().chain([masked]).find(|k| faulty.steady(k).is_some()))
    }
}

pub(super) fn no_start() -> Error {
    Error::failed("found no stabilising gain under the links and the mask")
        .help("add links, or give a stable gain with --start")
}
