//! All that an agent is told about the network. There is no place in it for A, B or another row.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::model::{Policy, Tick};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Layout {
    pub index: usize,
    /// The number of states of each agent that it hears.
    pub widths: Vec<usize>,
    /// Its own position among those.
    pub own: usize,
    /// For each input, the columns of its row that may be other than zero.
    pub free: Vec<Vec<usize>>,
    pub policy: Policy,
    /// When it is crashed, within each rollout.
    pub down: Vec<Range<Tick>>,
    /// Which of its own states gives the natural size of its control, if one does.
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

    pub fn width(&self) -> usize {
        self.widths.iter().sum()
    }
}
