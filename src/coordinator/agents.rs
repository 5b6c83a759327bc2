//! All that the coordinator knows of the network, and how it reaches the agents. Neither has room for A, B or a gain.

use crate::error::Result;
use crate::model::{Capabilities, Limit, Tick};
use crate::protocol::{ConditionSchedule, EpisodeTask, Order, Plan, Report};

pub struct NetworkOutline {
    /// For each agent and each of its inputs, the number of free entries of K.
    pub entries: Vec<Vec<usize>>,
    /// For each agent, the effective number of entries in its perturbations. A hub's number is below its true count.
    pub dimensions: Vec<f64>,
    /// Each agent's neighbours, by a link or a tie-line. They are not known for a general plant.
    pub neighbours: Option<Vec<Vec<usize>>>,
    /// The limit on each quantity after the cost.
    pub limits: Vec<Limit>,
    /// The number of ticks for which a command is held.
    pub control_period: Tick,
    pub episode: Option<EpisodeTask>,
    /// The number of conditions that the gain must work in. The first has no tolerated fault, and the bounds apply to it.
    pub conditions: usize,
}

impl NetworkOutline {
    pub fn quantities(&self) -> usize {
        1 + self.limits.len()
    }

    pub fn total_dimensions(&self) -> usize {
        self.dimensions.iter().sum::<f64>() as usize
    }

    /// Has all rollouts take the conditions in turn, from the turn `first` on.
    pub fn turns(&self, first: u64) -> ConditionSchedule {
        let favours_no_fault = self.limits.iter().any(|limit| !matches!(limit, Limit::None));
        ConditionSchedule { draws: usize::MAX, first, favours_no_fault }
    }

    /// The importance weight of a rollout in this `condition`, in a mean over the turns. The cost is averaged over all
    /// conditions alike, and each other quantity is taken from the first condition.
    pub fn importance(&self, quantity: usize, condition: usize) -> f64 {
        let cycle = self.turns(0).cycle(self.conditions);
        let turns = if condition == 0 { cycle + 1 - self.conditions } else { 1 };
        let share = if quantity == 0 { 1.0 / self.conditions as f64 } else { f64::from(condition == 0) };
        share * cycle as f64 / turns as f64
    }
}

/// The agents, as the coordinator reaches them.
///
/// The simulator must be able to reset with a seed, and to step. Rollouts with the same seed must meet the same noise.
/// Every plan starts from a reset, under noise and without a discount, unless the plant has [`Capabilities`] for more.
pub trait Agents {
    fn capabilities(&self) -> Capabilities;

    /// Gives each agent its order, runs the plan, and returns the reports that arrive. Each message is sent up to
    /// `attempts` times. If `attempts` is `None`, no fault touches the messages.
    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, attempts: Option<Tick>) -> Result<Vec<Option<Report>>>;
}
