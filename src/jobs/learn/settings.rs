//! The settings of learning: the method, the budget, the start gain and the episode.

use crate::coordinator::{OnePoint, tolerance_rollouts};
use crate::error::{Error, Result};
use crate::jobs::outside::moves_only_at_its_start;
use crate::jobs::simulate::warn_of_late_steps;
use crate::model::{PaperSettings, Scenario, StructuredGain};
use crate::protocol::{EpisodeTask, Loads};

/// The paired estimator's budget if the user gives none. The stopping rule comes long before.
const DEFAULT_PAIRED_BUDGET: u64 = 500_000;
const LEAST_BUDGET: u64 = 800;

#[derive(Clone, Debug, PartialEq)]
pub enum Method {
    Paired,
    OnePoint(PaperSettings),
    Gdmax { settings: PaperSettings, epsilon: f64, iterations: usize },
}

/// The usual length of an episode on a simulator that has nothing but its random start.
const TICKS_FROM_A_START: u32 = 256;

#[derive(Clone, Copy, Default)]
pub struct EpisodeRequest {
    pub loads: Option<Loads>,
    pub seconds: Option<f64>,
}

impl EpisodeRequest {
    /// The `start` gain shows whether a simulator must be learned from its starts.
    pub fn resolve(self, scenario: &Scenario, method: &Method, start: &StructuredGain) -> Result<Option<EpisodeTask>> {
        let is_under_noise = self.loads.is_none_or(|loads| loads == Loads::Noise);
        let has_no_other_task = is_under_noise || !scenario.has_load_steps();
        if has_no_other_task && moves_only_at_its_start(scenario, start)? {
            let cause = "the simulator is random only at its start, and then comes to rest";
            if *method != Method::Paired {
                return Err(
                    Error::input(format!("{cause}, so it has no steady cost to lower")).help("use the default method")
                );
            }
            let ticks = scenario
                .ticks("the length of an episode", self.seconds.unwrap_or(scenario.seconds(TICKS_FROM_A_START)))?;
            tracing::warn!("{cause}, so it is learned in episodes of {} s from its starts", scenario.seconds(ticks));
            return Ok(Some(EpisodeTask { loads: Loads::All, ticks }));
        }
        let Some(loads) = self.loads.filter(|&loads| loads != Loads::Noise) else {
            let refusal = Error::input("learning under noise alone sets the length of its own rollouts");
            return if self.seconds.is_some() {
                Err(refusal.help("leave the length out, or learn under all loads"))
            } else {
                Ok(None)
            };
        };
        if *method != Method::Paired {
            return Err(Error::input("the paper's algorithms learn only under noise").help("use the default method"));
        }
        let ticks = scenario.ticks("the length of an episode", self.seconds.unwrap_or(scenario.seconds_for_steps()))?;
        let first_step =
            scenario.load_steps.iter().map(|step| step.at).chain(scenario.load_table.ticks.first().copied()).min();
        if first_step.is_none_or(|first| first.saturating_add(1) >= ticks) {
            let message = format!("there is no load step to learn from within {} s", scenario.seconds(ticks));
            return Err(Error::input(message).help("add a `load_step`, lengthen the episode, or learn under noise"));
        }
        warn_of_late_steps(scenario, ticks);
        Ok(Some(EpisodeTask { loads, ticks }))
    }
}

pub struct LearningSettings {
    pub method: Method,
    pub budget: Option<u64>,
    pub start: StructuredGain,
    /// `None` to learn for the steady state under noise.
    pub episode: Option<EpisodeTask>,
}

impl LearningSettings {
    pub fn paired(scenario: &Scenario, budget: Option<u64>) -> Self {
        Self { method: Method::Paired, budget, start: scenario.start_gain(), episode: None }
    }

    /// The rollouts that the set-up and a single step take.
    pub fn least_budget(&self, scenario: &Scenario) -> u64 {
        match &self.method {
            Method::OnePoint(paper) => LEAST_BUDGET + paper.samples.unwrap_or(0) as u64,
            // Each condition needs its rollouts in the tests of stability and in the last check.
            _ => LEAST_BUDGET + 2 * tolerance_rollouts(scenario.conditions(), self.episode.is_some()) as u64,
        }
    }

    pub fn checked_budget(&self, scenario: &Scenario) -> Result<u64> {
        let usual =
            if matches!(self.method, Method::OnePoint(_)) { OnePoint::DEFAULT_BUDGET } else { DEFAULT_PAIRED_BUDGET };
        let budget = self.budget.unwrap_or(usual);
        let least = self.least_budget(scenario);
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
    pub fn admit(&self, scenario: &Scenario) -> Result<()> {
        let refusal = || Error::input("the paper's algorithms cannot tolerate faults").help("use the default method");
        if *self != Self::Paired && scenario.conditions() > 1 { Err(refusal()) } else { Ok(()) }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Paired => "paired",
            Self::OnePoint(_) => "one-point",
            Self::Gdmax { .. } => "gdmax",
        }
    }
}
