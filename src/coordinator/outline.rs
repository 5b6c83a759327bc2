//! All that the coordinator is told about the network. There is no place in it for A, B or a gain.

use crate::model::{Limit, Tick};
use crate::protocol::{EpisodeTask, Turns};

pub struct NetworkOutline {
    /// For each agent and each of its inputs, the number of free entries of K.
    pub entries: Vec<Vec<usize>>,
    /// For each agent, how many entries its perturbations amount to. A hub's count for less than they are.
    pub dimensions: Vec<f64>,
    /// Who is next to whom, by a link or a tie-line. Of a general plant that is not known.
    pub neighbours: Option<Vec<Vec<usize>>>,
    /// One for each quantity after the cost.
    pub limits: Vec<Limit>,
    /// The ticks for which a command is held.
    pub control_period: Tick,
    pub episode: Option<EpisodeTask>,
    /// How many the gain must work in. The first has no tolerated fault, and the bounds apply to it.
    pub conditions: usize,
}

impl NetworkOutline {
    pub fn quantities(&self) -> usize {
        1 + self.limits.len()
    }

    pub fn total_dimensions(&self) -> usize {
        self.dimensions.iter().sum::<f64>() as usize
    }

    /// For rollouts that all take the conditions in turn, from the `first` turn on.
    pub fn turns(&self, first: u64) -> Turns {
        let favours_no_fault = self.limits.iter().any(|limit| !matches!(limit, Limit::None));
        Turns { draws: usize::MAX, first, favours_no_fault }
    }

    /// What a rollout in this `condition` counts for in a mean over the turns. The cost is that of all conditions
    /// alike, and each other quantity is that of the first.
    pub fn importance(&self, quantity: usize, condition: usize) -> f64 {
        let cycle = self.turns(0).cycle(self.conditions);
        let turns = if condition == 0 { cycle + 1 - self.conditions } else { 1 };
        let share = if quantity == 0 { 1.0 / self.conditions as f64 } else { f64::from(condition == 0) };
        share * cycle as f64 / turns as f64
    }
}
