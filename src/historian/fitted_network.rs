//! The network around a fitted model, on which gains are judged and improved.

use crate::analysis::{Accuracy, Powers, Problem, mean_cost, spectral_radius};
use crate::error::Result;
use crate::identification::FittedModel;
use crate::input::{Blueprint, NetworkFile};
use crate::model::{Quantity, Scenario};
use crate::numeric::{Matrix, Sparse};
use crate::protocol::{DITHER_BANDS, WASHOUT};

/// One improvement may take this much work, in steps times states cubed. That is some seconds.
const MOST_WORK: f64 = 1e9;
const STEPS: [usize; 2] = [10, 80];
/// A mode that falls by less than e to this power over the whole length of the records cannot be told from one that grows.
const SLOWEST_DECAY: f64 = 3.0;
/// A bound is given up where 1 % of it would cost more than so many percent.
const GREATEST_MULTIPLIER: f64 = 30.0;
/// When gains are compared, 1 % over a bound counts as so many percent of cost.
const PRICE_OF_EXCESS: f64 = 3.0;

pub struct FittedNetwork {
    pub model: FittedModel,
    pub file: NetworkFile,
    problem: Problem,
}

fn problem_of(scenario: &Scenario) -> Result<Problem> {
    Problem::under(scenario, &scenario.start_gain(), &scenario.faults)
}

impl FittedNetwork {
    /// Fails if the exact analysis has no formula for the faults of the `blueprint`.
    pub fn admit(blueprint: &Blueprint) -> Result<()> {
        problem_of(&*blueprint.blank()?).map(drop)
    }

    pub fn new(blueprint: &Blueprint, model: FittedModel) -> Result<Self> {
        let file = blueprint.with_model(&model.dynamics, &model.noise, Some(&model.drift))?;
        Ok(Self { problem: problem_of(&file.scenario)?, file, model })
    }

    /// A search needs a stable start. So this discounts the model until one of these `gains` clearly holds it, which
    /// mostly takes no discount at all.
    pub fn stabilised_by(blueprint: &Blueprint, mut model: FittedModel, gains: &[&Matrix]) -> Result<Self> {
        let radius = gains.iter().map(|k| spectral_radius(&model.closed_loop(k))).fold(f64::INFINITY, f64::min);
        model.dynamics *= ((1.0 - (SLOWEST_DECAY / model.samples).min(0.01)) / radius).min(1.0);
        Self::new(blueprint, model)
    }

    /// The cost, then each constrained quantity. `None` if the loop is unstable.
    pub fn values(&self, k: &Matrix) -> Option<Vec<f64>> {
        self.problem.faulty.values(k)
    }

    pub fn bounds(&self) -> Vec<Option<f64>> {
        self.problem.own_bounds().unwrap_or_else(|_| vec![None; self.file.scenario.constraints.len()])
    }

    /// The mean cost over the conditions that a gain must tolerate. It is infinite if the loop is unstable in one.
    pub fn mean_cost(&self, k: &Matrix) -> f64 {
        self.problem.tolerance.costs(k).map_or(f64::INFINITY, |costs| mean_cost(&costs))
    }

    /// The mean cost, with a penalty for each bound that is exceeded.
    pub fn penalised_cost(&self, k: &Matrix) -> f64 {
        let bounds = self.bounds();
        let values = bounds.iter().any(Option::is_some).then(|| self.values(k)).flatten().unwrap_or(vec![0.0]);
        let excess = |(value, bound): (&f64, Option<f64>)| Some(((value - bound?) / bound?.abs()).max(0.0));
        self.mean_cost(k) * (1.0 + PRICE_OF_EXCESS * values[1..].iter().zip(bounds).filter_map(excess).sum::<f64>())
    }

    /// A better gain near `k`, if one is found. The model's errors act like a noise that grows with |D [x; u]|², which is large for
    /// states and commands that the records have seldom shown. So the search adds that to the cost, `caution` times over.
    pub fn improve(&self, k: &Matrix, caution: f64) -> Option<Matrix> {
        let mut scenario = Scenario::clone(&self.file.scenario);
        let doubt = Sparse::from_dense(&(&self.model.doubt * caution.sqrt()));
        let factors = Sparse::beside(&[&scenario.cost.factors.transpose(), &doubt.transpose()]).transpose();
        let terms = factors.height();
        scenario.cost = Quantity { factors, slopes: vec![0.0; terms], owners: vec![0; terms], is_held: false };
        let problem = problem_of(&scenario).ok()?.unregularised();
        let most_steps =
            ((MOST_WORK / (problem.work_in_states().ok()? as f64).powi(3)) as usize).clamp(STEPS[0], STEPS[1]);
        let accuracy =
            Accuracy { most_steps, bound: 1e-4, greatest_multiplier: GREATEST_MULTIPLIER, ..Accuracy::within(1e-4) };
        Some(problem.optimum_from(k, accuracy).ok()?.k)
    }

    /// What a variance of one adds to the cost, by input and band of the dither. A tick of the model lasts `period` of
    /// the agents' ticks.
    pub fn dither_prices(&self, k: &Matrix, period: i32) -> Option<Vec<[f64; 3]>> {
        let (states, inputs) = (self.model.states(), self.model.inputs());
        // The state is [x; d; m], where d is a band, and m its running mean.
        let (size, identity) = (states + 2 * inputs, Matrix::identity(inputs, inputs));
        let mut to_signals = Matrix::identity(states + inputs, size);
        to_signals.view_mut((states, 0), k.shape()).copy_from(&-k);
        to_signals.columns_mut(states + inputs, inputs).rows_mut(states, inputs).copy_from(&-&identity);
        let factors = self.file.scenario.cost.factors.to_dense() * &to_signals;
        let weights = factors.transpose() * factors;
        let mut step = (&self.model.dynamics * to_signals).resize_vertically(size, 0.0);
        let washout = WASHOUT.powi(period);
        for mean in states + inputs..size {
            (step[(mean, mean)], step[(mean, mean - inputs)]) = (washout, 1.0 - washout);
        }
        let mut prices = vec![[0.0; 3]; inputs];
        for (band, kept) in DITHER_BANDS.map(|kept| kept.powi(period)).into_iter().enumerate() {
            (states..states + inputs).for_each(|entry| step[(entry, entry)] = kept);
            let to_go = Powers::new(step.clone())?.cost_to_go(&weights);
            (states..)
                .zip(&mut prices)
                .for_each(|(entry, prices)| prices[band] = (1.0 - kept * kept) * to_go[(entry, entry)]);
        }
        Some(prices)
    }
}
