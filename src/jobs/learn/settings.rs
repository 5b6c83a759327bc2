//! What learning is asked to do.

use crate::coordinator::OnePoint;
use crate::error::{Error, Result};
use crate::model::{PaperSettings, Scenario, StructuredGain};

/// The paired estimator's budget if the user gives none. The stopping rule comes long before.
const LAST_RESORT: u64 = 500_000;
const LEAST_BUDGET: u64 = 800;

#[derive(Clone, Debug, PartialEq)]
pub enum Method {
    Paired,
    OnePoint(PaperSettings),
    Gdmax { settings: PaperSettings, epsilon: f64, iterations: usize },
}

pub struct LearningSettings {
    pub method: Method,
    pub budget: Option<u64>,
    pub start: StructuredGain,
}

impl LearningSettings {
    pub fn paired(scenario: &Scenario, budget: Option<u64>) -> Self {
        Self { method: Method::Paired, budget, start: scenario.start_gain() }
    }

    /// What the set-up and a single step take.
    pub fn least_budget(&self) -> u64 {
        match &self.method {
            Method::OnePoint(literal) => LEAST_BUDGET + literal.samples.unwrap_or(0) as u64,
            _ => LEAST_BUDGET,
        }
    }

    pub fn checked_budget(&self) -> Result<u64> {
        let usual = if matches!(self.method, Method::OnePoint(_)) { OnePoint::USUAL_BUDGET } else { LAST_RESORT };
        let budget = self.budget.unwrap_or(usual);
        let least = self.least_budget();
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
