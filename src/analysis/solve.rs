//! The best gain under the links and the bounds.

use std::borrow::Cow;

use super::descent::{Pattern, minimise};
use super::model::Model;
use super::{anneal, riccati};
use crate::error::{Error, Result};
use crate::model::{Limit, Scenario, StructuredGain};
use crate::numeric::Matrix;

/// A bound counts as met within this share of it.
const FEASIBLE: f64 = 1e-6;
/// The share of the cost below which a step is not worth taking.
const TOLERANCE: f64 = 1e-14;

/// With hidden states, a gain can push a mode that no noise reaches to the edge of stability at no cost, and the
/// descent sticks there. So it runs with noise on every state, of these shares of its variance in turn.
const SHAKES: [f64; 3] = [1e-5, 1e-7, 1e-10];

pub struct Problem {
    pub model: Model,
    pub(super) pattern: Pattern,
    /// Whether K is free on every state, and none is hidden.
    full: bool,
    has_hidden_states: bool,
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
    /// A solve takes some hundreds of Lyapunov equations: about a minute at this size.
    pub const MOST_STATES: usize = 256;

    pub fn admit(states: usize) -> Result<()> {
        if states > Self::MOST_STATES {
            let message =
                format!("the exact optimum takes up to {} states, and this network has {states}", Self::MOST_STATES);
            return Err(Error::input(message).help("use `learn`, which has no such limit"));
        }
        Ok(())
    }

    pub fn new(scenario: &Scenario, start: &StructuredGain) -> Result<Self> {
        let states = scenario.plant.states();
        Self::admit(states)?;
        let model = Model::new(scenario)?;
        let mask = scenario.structure.mask();
        let pattern = Pattern::new(&mask);
        let start = start.to_dense(&scenario.structure);
        Ok(Self {
            model,
            full: scenario.is_fully_measured() && mask.iter().all(|free| free.len() == states),
            has_hidden_states: !scenario.is_fully_measured(),
            pattern,
            start,
            reference: scenario.plant.start.to_dense(),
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
        let weights: Vec<f64> = [1.0].iter().chain(multipliers).copied().collect();
        let sum = |values: &[f64]| values.iter().zip(&weights).map(|(value, weight)| value * weight).sum::<f64>();
        let mut k = self.first_gain(&weights)?;
        // Without a mean the Riccati gain is already optimal.
        if !self.full || self.model.drift.amax() > 0.0 {
            let tolerance = TOLERANCE * sum(&self.values(&k)?).abs();
            for stage in 0..self.stages() {
                let (guide, merit) = (self.guide(&k, stage)?, |values: &[f64]| (sum(values), weights.clone()));
                k = minimise(&guide, &self.pattern, k, &merit, tolerance).ok_or_else(no_start)?;
            }
        }
        let bounds = vec![None; multipliers.len()];
        Ok(Optimum { values: self.values(&k)?, k, multipliers: multipliers.to_vec(), bounds, feasible: true })
    }

    /// By the method of multipliers, on the cost and the excesses as pure numbers.
    pub fn optimum(&self) -> Result<Optimum> {
        let Optimum { mut k, mut values, .. } = self.at_multipliers(&vec![0.0; self.limits.len()])?;
        let bounds = self.own_bounds()?;
        let positive = |size: f64| if size > 0.0 { size } else { 1.0 };
        let unit = positive(values[0]);
        let sizes: Vec<f64> = bounds
            .iter()
            .zip(&values[1..])
            .map(|(bound, value)| positive(bound.unwrap_or(0.0).abs().max(1e-3 * value.abs())))
            .collect();
        let excess = |values: &[f64], i: usize| bounds[i].map_or(-1.0, |bound| (values[i + 1] - bound) / sizes[i]);
        let worst = |values: &[f64]| (0..bounds.len()).map(|i| excess(values, i)).fold(0.0, f64::max);

        let (mut prices, is_binding) = (vec![0.0; bounds.len()], worst(&values) > 1e-9);
        for stage in (0..self.stages()).filter(|_| is_binding) {
            let guide = self.guide(&k, stage)?;
            let (mut penalty, mut residual) = (10.0, if stage == 0 { worst(&values) } else { 1.0 });
            while residual > 1e-9 && penalty < 1e9 {
                let price = |values: &[f64], i: usize| f64::max(0.0, prices[i] + penalty * excess(values, i));
                let merit = |values: &[f64]| {
                    let mut merit = values[0] / unit;
                    let mut weights = vec![1.0 / unit];
                    for (i, size) in sizes.iter().enumerate() {
                        merit += (price(values, i).powi(2) - prices[i].powi(2)) / (2.0 * penalty);
                        weights.push(price(values, i) / size);
                    }
                    (merit, weights)
                };
                let tolerance = TOLERANCE * merit(&values).0.abs().max(1.0);
                k = minimise(&guide, &self.pattern, k, &merit, tolerance).ok_or_else(no_start)?;
                values = Model::finite(guide.values(&k).ok_or_else(no_start)?)?;
                let next: Vec<f64> = (0..bounds.len()).map(|i| price(&values, i)).collect();
                let reached =
                    next.iter().zip(&prices).map(|(next, last)| (next - last).abs() / penalty).fold(0.0, f64::max);
                let stalled = reached > 0.1 * residual;
                (prices, residual) = (next, reached);
                if stalled && residual < 0.1 * FEASIBLE {
                    break;
                }
                penalty *= if stalled { 10.0 } else { 1.0 };
            }
        }
        let values = self.values(&k)?;
        let multipliers = prices.iter().zip(&sizes).map(|(price, size)| price * unit / size).collect();
        let k = if self.full { self.model.project(k) } else { k };
        Ok(Optimum { k, feasible: worst(&values) <= FEASIBLE, values, multipliers, bounds })
    }

    fn stages(&self) -> usize {
        if self.has_hidden_states { SHAKES.len() } else { 1 }
    }

    /// The model on which a stage descends.
    fn guide(&self, k: &Matrix, stage: usize) -> Result<Cow<'_, Model>> {
        match self.has_hidden_states {
            true => self.model.shaken(k, SHAKES[stage]).map(Cow::Owned).ok_or_else(no_start),
            false => Ok(Cow::Borrowed(&self.model)),
        }
    }

    fn values(&self, k: &Matrix) -> Result<Vec<f64>> {
        Model::finite(self.model.values(k).ok_or_else(no_start)?)
    }

    fn first_gain(&self, weights: &[f64]) -> Result<Matrix> {
        let form = self.model.combined(weights);
        if self.full { riccati::gain(&self.model.a, &self.model.b, &form) } else { self.stable_start() }
    }

    /// A stable gain under the mask: the start gain backed off, what annealing finds, or the
    /// regulator cut down to the mask.
    pub(super) fn stable_start(&self) -> Result<Matrix> {
        if let Some(k) = self.model.backed_off(&self.start) {
            return Ok(k);
        }
        let masked = self.pattern.restrict(&Self::regulator(&self.model)?);
        let mut candidates =
            (!self.full).then(|| anneal::stabilise(&self.model, &self.pattern)).flatten().into_iter().chain([masked]);
        candidates.find(|k| self.model.steady(k).is_some()).ok_or_else(no_start)
    }
}

fn no_start() -> Error {
    Error::failed("found no stabilising gain under the links and the mask")
        .help("add links, or give a stable gain with --start")
}
