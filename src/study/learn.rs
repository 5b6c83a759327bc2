//! Learns a gain, then checks it. The check comes last, and steers nothing.

use serde::{Deserialize, Serialize};

use super::check::Check;
use super::session::{Watchers, learn_from_rollouts};
use crate::analysis::{Landscape, Problem};
use crate::coordinator::{self, Iteration, OnePoint, Standing, Stop};
use crate::error::{Error, Result};
use crate::math::Estimate;
use crate::network::Traffic;
use crate::runtime::Engine;
use crate::scenario::{Fault, Gain, Phase, Scenario};

/// The paired estimator's budget if the user gives none. The stopping rule comes long before.
const LAST_RESORT: u64 = 500_000;
const LEAST_BUDGET: u64 = 800;
/// Up to this many states the optimum is found too, for comparison.
const OPTIMUM_STATES: usize = 80;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Method {
    Paired,
    OnePoint(coordinator::Settings),
    Gdmax { settings: coordinator::Settings, epsilon: f64, iterations: usize },
}

pub struct Settings {
    pub method: Method,
    pub budget: Option<u64>,
    pub start: Gain,
}

pub struct Learned {
    pub method: Method,
    pub gain: Gain,
    pub stop: Stop,
    pub history: Vec<Iteration>,
    /// The cost, then each constrained quantity, in rollouts after the learning.
    pub measured: Vec<Estimate>,
    pub standing: Standing,
    pub check: Check,
    /// What `solve` gives, where the network is small and learning met no fault.
    pub optimal_cost: Option<f64>,
    pub traffic: Traffic,
}

impl Settings {
    pub fn paired(scenario: &Scenario, budget: Option<u64>) -> Self {
        Self { method: Method::Paired, budget, start: scenario.start_gain() }
    }

    pub(super) fn checked_budget(&self) -> Result<u64> {
        let (usual, least) = match &self.method {
            Method::OnePoint(literal) => (OnePoint::USUAL_BUDGET, LEAST_BUDGET + literal.samples.unwrap_or(0) as u64),
            _ => (LAST_RESORT, LEAST_BUDGET),
        };
        let budget = self.budget.unwrap_or(usual);
        if budget < least {
            let help = format!("give at least {least}; a small network needs about 15000");
            return Err(
                Error::input(format!("a budget of {budget} rollouts is too small for a single step")).help(help)
            );
        }
        Ok(budget)
    }
}

impl Method {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Paired => "paired",
            Self::OnePoint(_) => "one-point",
            Self::Gdmax { .. } => "gdmax",
        }
    }
}

impl Learned {
    /// The paired estimator recovers from a runaway; the paper's algorithms do not.
    pub fn broke_down(&self) -> bool {
        self.stop == Stop::Diverged && !matches!(self.method, Method::Paired)
    }

    pub fn succeeded(&self) -> bool {
        self.check.passed() && !self.broke_down()
    }
}

pub fn learn(scenario: &Scenario, settings: &Settings, engine: &Engine, watchers: Watchers) -> Result<Learned> {
    let mut learned = match &settings.method {
        Method::Gdmax { settings: literal, epsilon, iterations } => {
            from_gradients(scenario, settings, literal, *epsilon, *iterations)?
        }
        _ => learn_from_rollouts(scenario, settings, engine, watchers)?,
    };
    if learned.check.exact
        && scenario.plant.limits.is_empty()
        && scenario.plant.states() <= OPTIMUM_STATES
        && !scenario.faults_during(Phase::Learning).iter().any(Fault::touches_states)
    {
        let optimum = Problem::new(scenario, &settings.start).and_then(|problem| problem.optimum());
        learned.optimal_cost = optimum.ok().filter(|optimum| optimum.feasible).map(|optimum| optimum.values[0]);
    }
    Ok(learned)
}

fn from_gradients(
    scenario: &Scenario,
    settings: &Settings,
    literal: &coordinator::Settings,
    epsilon: f64,
    iterations: usize,
) -> Result<Learned> {
    if let Some(fault) = scenario.faults_during(Phase::Learning).first() {
        let message = format!("GDmax sends no messages, so it cannot learn under the {}", fault.label);
        return Err(Error::input(message).help("use --method sgdmax"));
    }
    let problem = Problem::new(scenario, &settings.start)?;
    let mut landscape = Landscape::new(&problem, scenario, literal)?;
    let descent = match literal.step {
        Some(step) => landscape.descend(step, epsilon, iterations)?,
        None => landscape.descend_naturally(literal.cap.is_some(), iterations)?,
    };
    let mut learned = Learned::nothing(scenario, settings);
    learned.gain = Gain::from_dense(&scenario.structure, &descent.k);
    learned.check = Check::exactly(scenario, &learned.gain, &settings.start)?;
    learned
        .measured
        .iter_mut()
        .zip(learned.check.values.iter().flatten())
        .for_each(|(measured, &value)| measured.add(value));
    let recent = &descent.history[descent.history.len().saturating_sub(200)..];
    let mean = |index: usize| recent.iter().map(|iteration| iteration.multipliers[index]).collect::<Estimate>().mean();
    learned.standing.multipliers = (0..scenario.constraints.len()).map(mean).collect();
    Ok(Learned { stop: descent.stop, history: descent.history, ..learned })
}

impl Learned {
    pub(super) fn nothing(scenario: &Scenario, settings: &Settings) -> Self {
        let bounds: Vec<_> = scenario.limits().iter().map(|limit| limit.bound(f64::NAN)).collect();
        Self {
            method: settings.method.clone(),
            gain: settings.start.clone(),
            stop: Stop::NoStableStart,
            history: Vec::new(),
            measured: vec![Estimate::default(); 1 + bounds.len()],
            standing: Standing {
                bounds: bounds.clone(),
                multipliers: vec![f64::NAN; bounds.len()],
                halvings: 0,
                horizon: 0,
            },
            check: Check { exact: false, spectral_radius: None, values: None, bounds },
            optimal_cost: None,
            traffic: Traffic::default(),
        }
    }
}
