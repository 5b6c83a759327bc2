//! All that an agent is told about the network. There is no place in it for A, B or another row.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::model::{Policy, Tick};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Layout {
    pub index: usize,
    /// The number of states of each agent that it hears.
    pub widths: Vec<usize>,
    /// The agent's own position among those that it hears.
    pub own: usize,
    /// Each input has a list of the columns of the row that may be other than zero.
    pub free: Vec<Vec<usize>>,
    pub policy: Policy,
    /// The ticks of each rollout in which the agent is crashed.
    pub down: Vec<Range<Tick>>,
    /// The ticks in which its unit is off the grid. The agent then sends nothing, and keeps its states and commands.
    /// Checkpoints have no place for these, so they are saved beside the agent.
    #[serde(skip)]
    pub pauses: Vec<Range<Tick>>,
    /// The agent's own state that gives the natural size of its control, if there is such a state.
    pub reference_state: Option<usize>,
}

impl Layout {
    pub fn own_columns(&self) -> Range<usize> {
        let first = self.widths[..self.own].iter().sum();
        first..first + self.widths[self.own]
    }

    #[inline]
    pub fn is_down(&self, tick: Tick) -> bool {
        self.down.iter().any(|window| window.contains(&tick))
    }

    #[inline]
    pub fn is_paused(&self, tick: Tick) -> bool {
        self.pauses.iter().any(|window| window.contains(&tick))
    }

    pub fn width(&self) -> usize {
        self.widths.iter().sum()
    }
}
