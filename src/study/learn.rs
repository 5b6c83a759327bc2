//! Learns a gain, then checks it. The check comes last, and steers nothing.

use nalgebra::DMatrix;

use crate::analysis::{Model, Problem};
use crate::coordinator::{Iteration, Learner, Paired, Roster, Rounds, Stop};
use crate::error::{Error, Result};
use crate::math::Estimate;
use crate::network::Traffic;
use crate::runtime::{Engine, Runtime};
use crate::scenario::{Gain, Phase, Scenario};

/// A learned gain may exceed a bound by this share of it.
pub const ALLOWANCE: f64 = 0.01;
/// The budget if the user gives none. The stopping rule comes long before.
const LAST_RESORT: u64 = 500_000;
/// Up to this many states the check is exact, and takes a second at most.
const EXACT_CHECK_STATES: usize = 400;
/// Up to this many states the optimum is found too, for comparison.
const OPTIMUM_STATES: usize = 80;

pub struct Settings {
    pub budget: Option<u64>,
    pub start: Gain,
}

pub struct Learned {
    pub gain: Gain,
    pub stop: Stop,
    pub history: Vec<Iteration>,
    /// The cost, then each constrained quantity, in rollouts after the learning.
    pub measured: Vec<Estimate>,
    pub multipliers: Vec<f64>,
    /// How often the start gain was halved.
    pub halvings: u32,
    pub check: Check,
    /// What `solve` gives, where the network is small and learning met no fault.
    pub optimal_cost: Option<f64>,
    pub traffic: Traffic,
}

pub struct Check {
    /// Whether the figures come from the model, or from long rollouts.
    pub exact: bool,
    pub spectral_radius: Option<f64>,
    /// The cost, then each constrained quantity. `None` if the gain is not stable.
    pub values: Option<Vec<f64>>,
    pub bounds: Vec<Option<f64>>,
}

impl Check {
    /// The constraints that the gain breaks by more than the allowance.
    pub fn broken(&self) -> Vec<usize> {
        let over = |&index: &usize| match (&self.values, self.bounds[index]) {
            (Some(values), Some(bound)) => values[index + 1] > bound + ALLOWANCE * bound.abs(),
            _ => false,
        };
        (0..self.bounds.len()).filter(over).collect()
    }

    pub fn passed(&self) -> bool {
        self.values.is_some() && self.broken().is_empty()
    }
}

pub fn learn(
    scenario: &Scenario,
    settings: &Settings,
    engine: &Engine,
    progress: &mut dyn FnMut(&Iteration),
) -> Result<Learned> {
    let budget = settings.budget.unwrap_or(LAST_RESORT);
    if budget < Paired::LEAST_BUDGET {
        let help = format!("give at least {}; a small network needs about 15000", Paired::LEAST_BUDGET);
        return Err(Error::input(format!("a budget of {budget} rollouts is too small for a single step")).help(help));
    }
    let faults = scenario.faults_during(Phase::Learning);
    let exact = faults.is_empty() && scenario.plant.states() <= EXACT_CHECK_STATES;
    let (mut runtime, roster) = (Runtime::launch(scenario, &settings.start, &faults, engine)?, Roster::new(scenario));
    let mut rounds = Rounds::new(&mut runtime, &roster, budget);

    let Some(mut learner) = Paired::start(&mut rounds)? else {
        let bounds = roster.limits.iter().map(|limit| limit.bound(f64::NAN)).collect();
        return Ok(Learned {
            gain: settings.start.clone(),
            stop: Stop::NoStableStart,
            history: Vec::new(),
            measured: vec![Estimate::default(); 1 + roster.limits.len()],
            multipliers: vec![f64::NAN; roster.limits.len()],
            halvings: 0,
            check: Check { exact: false, spectral_radius: None, values: None, bounds },
            optimal_cost: None,
            traffic: runtime.traffic()?,
        });
    };
    let mut history = Vec::new();
    let stop = loop {
        history.extend(learner.iterate(&mut rounds)?.inspect(|iteration| progress(iteration)));
        if let Some(stop) = learner.stop() {
            break stop;
        }
    };
    let measured = learner.measure(&mut rounds, if exact { 4 } else { 20 })?;
    let shape = |(row, like): (Vec<f64>, &DMatrix<f64>)| DMatrix::from_vec(like.nrows(), like.ncols(), row);
    let gain = Gain { rows: rounds.collect()?.into_iter().zip(&settings.start.rows).map(shape).collect() };
    let check = if exact {
        check_exactly(scenario, &gain, &settings.start)?
    } else {
        check_by_rollouts(&measured, learner.bounds())
    };
    let (multipliers, halvings) = (learner.multipliers(), learner.halvings);
    let optimal_cost =
        (exact && scenario.plant.states() <= OPTIMUM_STATES).then(|| optimal_cost(scenario, &settings.start)).flatten();
    Ok(Learned {
        gain,
        stop,
        history,
        measured,
        multipliers,
        halvings,
        check,
        optimal_cost,
        traffic: runtime.traffic()?,
    })
}

fn optimal_cost(scenario: &Scenario, start: &Gain) -> Option<f64> {
    let optimum = Problem::new(scenario, start).ok()?.optimum().ok()?;
    optimum.feasible.then(|| optimum.values[0])
}

fn check_exactly(scenario: &Scenario, gain: &Gain, start: &Gain) -> Result<Check> {
    let model = Model::new(scenario)?;
    let exact = model.exact(&gain.to_dense(&scenario.structure));
    let bounds = Problem::bounds(&model, &start.to_dense(&scenario.structure), &scenario.limits())?;
    Ok(Check { exact: true, spectral_radius: Some(exact.spectral_radius), values: exact.values, bounds })
}

/// The learner keeps only a gain whose taps die out. What is left to see here is a runaway in some
/// rollouts, which spreads them far wider than noise does.
fn check_by_rollouts(measured: &[Estimate], bounds: Vec<Option<f64>>) -> Check {
    let stable = measured[0].error() < 0.1 * measured[0].mean();
    Check {
        exact: false,
        spectral_radius: None,
        values: stable.then(|| measured.iter().map(Estimate::mean).collect()),
        bounds,
    }
}
