//! The progress of learning, and how long an outside simulator will need for the rest.

use std::cell::Cell;

use super::settings::LearningSettings;
use crate::coordinator::SHORTEST_ROLLOUT;
use crate::interrupt::Scope;
use crate::model::{Iteration, Scenario};
use crate::output::format::{count, rough};
use crate::output::progress::Stage;

/// The rough number of rollouts after which a small network converges, if there is no budget.
pub const USUAL_ROLLOUTS: u64 = 30_000;

pub struct Forecast<'a> {
    scenario: &'a Scenario,
    stage: Stage,
    budget: Option<u64>,
    /// The counts of rollouts and of simulated ticks after the last iteration. `None` before the first.
    last: Cell<Option<[u64; 2]>>,
}

impl<'a> Forecast<'a> {
    pub fn new(scenario: &'a Scenario, LearningSettings { budget, episode, .. }: &LearningSettings) -> Self {
        let stage = Stage::new("Learning", *budget, "rollouts");
        let forecast = Self { scenario, stage, budget: *budget, last: Cell::new(None) };
        // The first iterations find out how long a rollout must be. Its warm-up is about as long again.
        forecast.expect(0, episode.map_or(2 * SHORTEST_ROLLOUT, |episode| episode.ticks).into(), " at least");
        forecast
    }

    pub fn show(&self, iteration: &Iteration) {
        self.stage.reach(iteration.rollouts);
        let [cost, risk] = self.scenario.cost_and_risk(&iteration.values);
        let risk = self.scenario.risk().map_or(String::new(), |_| format!(", risk {}", rough(risk)));
        self.stage.remark(format!("cost {}{risk}", rough(cost)));
        let [rollouts, ticks] = [iteration.rollouts, Scope::current().simulated_ticks()];
        if let Some([earlier_rollouts, earlier_ticks]) = self.last.replace(Some([rollouts, ticks])) {
            self.expect(rollouts, (ticks - earlier_ticks) / rollouts.saturating_sub(earlier_rollouts).max(1), "");
        }
    }

    /// Forecasts the ticks that remain after `spent` rollouts, if each further rollout lasts `ticks`.
    fn expect(&self, spent: u64, ticks: u64, qualifier: &str) {
        let total = self.budget.unwrap_or((spent + 1).next_multiple_of(USUAL_ROLLOUTS));
        let condition = self.budget.map_or(format!(" if it needs {}", count(total)), |_| String::new());
        self.stage.expect(total.saturating_sub(spent).saturating_mul(ticks), &format!("{qualifier}{condition}"));
    }
}
