//! What the simulator moves in order to run many rollouts at once.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::model::Tick;
use crate::numeric::{LaneSet, Lanes};

/// A test's loads are drawn from this stream on, which no learning reaches.
pub const FIRST_TEST_STREAM: u64 = 1 << 62;

/// A batch of rollouts that the agents and the grid run in lockstep.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    pub rollouts: usize,
    /// The number of the first rollout's random streams.
    pub first_stream: u64,
    pub sharing: Sharing,
    /// The meters are read between each of these ticks and the next. The last ends the rollout.
    pub marks: Vec<Tick>,
    pub start: Start,
    pub loads: Loads,
    /// Under [`Loads::Quiet`], this many of the first rollouts have noise in tick 0 all the same.
    pub kicked: usize,
    pub turns: Turns,
    /// Whether the grid keeps the last states, for a later [`Start::Carried`].
    pub keep: bool,
    /// The state is multiplied by this at each tick. Below one, it tames a plant that no known gain holds.
    pub discount: f64,
    /// If there is one, the grid follows each frequency and reads its [`Gauge`](super::Gauge)s too. It has settled
    /// within this many Hz.
    pub band: Option<f64>,
}

/// How the rollouts share out the conditions that a gain must tolerate. Those on the same noise have the same one.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Turns {
    /// This many of the first draws of the noise take them in turn. The others have condition 0, without a tolerated fault.
    pub draws: usize,
    /// The turn of the first.
    pub first: u64,
    /// Whether condition 0 has every other turn. Bounds apply to it alone, so they need many of its rollouts.
    pub favours_no_fault: bool,
}

impl Turns {
    /// The turns after which they repeat.
    pub fn cycle(self, conditions: usize) -> usize {
        if self.favours_no_fault { (2 * (conditions - 1)).max(1) } else { conditions }
    }
}

/// Which rollouts have the same random streams and the same first state.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Sharing {
    None,
    /// Those that lie a multiple of this apart.
    Cycle(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Start {
    Rest,
    Carried,
    /// The network's `initial_state`, or else rest.
    Initial,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Loads {
    /// None at all. The meters then leave out their linear terms, which come from the noise.
    Quiet,
    Noise,
    Steps,
    All,
}

impl Loads {
    pub fn name(self) -> &'static str {
        ["none", "noise", "steps", "all"][self as usize]
    }
}

/// A rollout of the learning that starts from rest and meets the load steps, in place of one in the steady state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EpisodeTask {
    pub loads: Loads,
    pub ticks: Tick,
}

impl Plan {
    /// Rollouts from rest, each on noise of its own, from the stream with this number on.
    pub fn new(rollouts: usize, first_stream: u64, marks: Vec<Tick>) -> Self {
        Self {
            rollouts,
            first_stream,
            sharing: Sharing::None,
            marks,
            start: Start::Rest,
            loads: Loads::Noise,
            kicked: 0,
            turns: Turns::default(),
            keep: false,
            discount: 1.0,
            band: None,
        }
    }

    /// For one that came over a network.
    pub fn is_sound(&self) -> bool {
        self.rollouts <= 1 << 20
            && self.sharing != Sharing::Cycle(0)
            && self.marks.len() <= 64
            && self.marks.is_sorted_by(|a, b| a < b)
            && self.first_stream < 1 << 63
    }

    pub fn ticks(&self) -> Tick {
        self.marks.last().copied().unwrap_or(0)
    }

    pub fn segments(&self) -> usize {
        self.marks.len().saturating_sub(1)
    }

    /// A rollout's position among those with streams of their own.
    pub fn draw(&self, rollout: usize) -> usize {
        match self.sharing {
            Sharing::None => rollout,
            Sharing::Cycle(draws) => rollout % draws,
        }
    }

    /// A rollout's, of so many `conditions`.
    pub fn condition(&self, rollout: usize, conditions: usize) -> usize {
        let turn = self.turns.first.wrapping_add(self.draw(rollout) as u64) % self.turns.cycle(conditions) as u64;
        match turn as usize {
            _ if self.draw(rollout) >= self.turns.draws => 0,
            turn if self.turns.favours_no_fault => turn % 2 * turn.div_ceil(2),
            turn => turn,
        }
    }

    /// How many rollouts have streams of their own.
    pub fn draws(&self) -> usize {
        match self.sharing {
            Sharing::None => self.rollouts,
            Sharing::Cycle(draws) => draws,
        }
    }

    pub fn stream(&self, rollout: usize) -> u64 {
        self.first_stream + self.draw(rollout) as u64
    }
}

/// One state message in each of `lanes`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parcel {
    pub stamp: Tick,
    pub lanes: LaneSet,
    pub states: Rc<Lanes>,
}
