//! The plan of a batch of rollouts, and the readings that the grid takes in it.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::live::DitherSize;
use crate::model::{Plant, Tick};

/// A test's loads are drawn from this stream on, which no learning reaches.
pub const FIRST_TEST_STREAM: u64 = 1 << 62;

/// A batch of rollouts that the agents and the grid run in lockstep.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Plan {
    pub rollouts: usize,
    /// The number of the first rollout's random streams.
    pub first_stream: u64,
    pub sharing: NoiseSharing,
    /// The meters are read between each of these ticks and the next. The last ends the rollout.
    pub marks: Vec<Tick>,
    pub start: Start,
    pub loads: Loads,
    /// Under loads without noise, this many of the first rollouts have noise all the same, up to the even tick `last_kick`.
    pub kicked: usize,
    pub last_kick: Tick,
    pub turns: ConditionSchedule,
    /// The test of each draw of the noise, which takes the place of the `turns`. Such a batch never leaves its process.
    #[serde(skip)]
    pub assignments: Option<Arc<[Assignment]>>,
    /// Whether the grid keeps the last states, for a later [`Start::Carried`].
    pub keep: bool,
    /// The state is multiplied by this at each tick. Below one, it tames a plant that no known gain holds.
    pub discount: f64,
    /// Whether the grid keeps each agent's sum of ACE in place of the meter's ∫ACE, if the agents are to sum it. That sum
    /// is then saved, discounted and weighed with the plant's state, as learning needs.
    pub keeps_sums: bool,
    /// With a band, the grid follows each frequency and reads its [`Gauge`]s too. A frequency has settled once it stays
    /// within this many Hz.
    pub band: Option<f64>,
    /// Whether the grid reads each unit's [`UnitGauge`]s too. That needs a band.
    pub gauges_units: bool,
    /// Whether a trace of this batch has every rollout. Otherwise it has only the first.
    pub traces_all: bool,
    pub dither: Option<Arc<DitherPlan>>,
}

/// One of the network's events, under one condition.
#[derive(Clone, Copy, Debug)]
pub struct Assignment {
    pub event: usize,
    pub condition: usize,
}

/// The dither that the agents add to their commands.
#[derive(Debug, Serialize, Deserialize)]
pub struct DitherPlan {
    pub seed: u64,
    /// The sizes go by agent, and then by that agent's input.
    pub sizes: Vec<Vec<DitherSize>>,
}

/// How the rollouts share out the conditions that a gain must tolerate. Rollouts on the same noise have the same
/// condition.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ConditionSchedule {
    /// This many of the first draws of the noise take the conditions in turn. The others have condition 0, which has no
    /// tolerated fault.
    pub draws: usize,
    /// The position of the first draw in the cycle of conditions.
    pub first: u64,
    /// Whether condition 0 has every other turn. Bounds apply to it alone, so they need many of its rollouts.
    pub favours_no_fault: bool,
}

impl ConditionSchedule {
    /// The number of draws after which the conditions repeat.
    pub fn cycle(self, conditions: usize) -> usize {
        if self.favours_no_fault { (2 * (conditions - 1)).max(1) } else { conditions }
    }
}

/// Which rollouts have the same random streams and the same first state.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum NoiseSharing {
    None,
    /// Rollouts share their streams if their numbers differ by a multiple of this.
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
    /// There is no load at all. The meters then leave out their linear terms, which come from the noise.
    Quiet,
    Noise,
    Steps,
    All,
}

impl Loads {
    pub fn name(self) -> &'static str {
        ["none", "noise", "steps", "all"][self as usize]
    }

    /// Noise that is only assumed, for the sake of steady figures, stays out of a test with load steps.
    pub fn are_only_steps(self, plant: &dyn Plant) -> bool {
        self == Self::Steps || self == Self::All && plant.is_noise_assumed()
    }
}

/// A rollout of the learning that starts from rest and meets the load steps, in place of one in the steady state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EpisodeTask {
    pub loads: Loads,
    pub ticks: Tick,
}

impl Plan {
    /// No other process accepts a larger batch.
    pub const MOST_ROLLOUTS: usize = 1 << 20;

    /// Rollouts from rest, each on noise of its own, from the stream with this number on.
    pub fn new(rollouts: usize, first_stream: u64, marks: Vec<Tick>) -> Self {
        Self {
            rollouts,
            first_stream,
            sharing: NoiseSharing::None,
            marks,
            start: Start::Rest,
            loads: Loads::Noise,
            kicked: 0,
            last_kick: 0,
            turns: ConditionSchedule::default(),
            assignments: None,
            keep: false,
            discount: 1.0,
            keeps_sums: false,
            band: None,
            gauges_units: false,
            traces_all: false,
            dither: None,
        }
    }

    /// Whether a plan that came over a network is safe to run.
    pub fn is_valid(&self) -> bool {
        self.rollouts <= Self::MOST_ROLLOUTS
            && self.sharing != NoiseSharing::Cycle(0)
            && self.marks.len() <= 64
            && self.marks.is_sorted_by(|a, b| a < b)
            && self.first_stream < 1 << 63
    }

    pub fn ticks(&self) -> Tick {
        self.marks.last().copied().unwrap_or(0)
    }

    /// How many of the first lanes of a block of these `rollouts` belong in a trace.
    pub fn traced_lanes(&self, rollouts: &Range<usize>) -> usize {
        if self.traces_all { rollouts.len() } else { usize::from(rollouts.start == 0) }
    }

    pub fn segments(&self) -> usize {
        self.marks.len().saturating_sub(1)
    }

    /// A rollout's position among those with streams of their own.
    pub fn draw(&self, rollout: usize) -> usize {
        match self.sharing {
            NoiseSharing::None => rollout,
            NoiseSharing::Cycle(draws) => rollout % draws,
        }
    }

    /// The condition under which a rollout runs, among so many `conditions`.
    pub fn condition(&self, rollout: usize, conditions: usize) -> usize {
        if let Some(assignment) = self.assignment(rollout) {
            return assignment.condition;
        }
        let turn = self.turns.first.wrapping_add(self.draw(rollout) as u64) % self.turns.cycle(conditions) as u64;
        match turn as usize {
            _ if self.draw(rollout) >= self.turns.draws => 0,
            turn if self.turns.favours_no_fault => turn % 2 * turn.div_ceil(2),
            turn => turn,
        }
    }

    pub fn assignment(&self, rollout: usize) -> Option<Assignment> {
        self.assignments.as_ref()?.get(self.draw(rollout)).copied()
    }

    /// How many rollouts have streams of their own.
    pub fn draws(&self) -> usize {
        match self.sharing {
            NoiseSharing::None => self.rollouts,
            NoiseSharing::Cycle(draws) => draws,
        }
    }

    pub fn stream(&self, rollout: usize) -> u64 {
        self.first_stream + self.draw(rollout) as u64
    }
}

/// What the grid notes of one frequency over a whole rollout, in Hz, MW and ticks. These readings follow the meters'
/// readings, in this order.
#[derive(Clone, Copy)]
pub enum Gauge {
    /// The lowest and the highest Δf, between the ticks too, and when the lowest was first reached.
    Lowest,
    LowestAt,
    Highest,
    /// The largest change of Δf from one tick to the next.
    LargestChange,
    /// The tick after the last one outside the band.
    SettledFrom,
    /// The number of ticks in which Δf was outside the normal range.
    TicksOutside,
    PeakTieFlow,
    /// These are the sums Σ Δf², Σ |Δf| and Σ t |Δf| over the ticks.
    Squares,
    Sizes,
    TimedSizes,
    /// These are the same sums of the flows on all lines. The first microgrid reports them, and the others report zero.
    LineSquares,
    LineSizes,
    LineTimedSizes,
}

impl Gauge {
    pub const COUNT: usize = Self::LineTimedSizes as usize + 1;
}

/// What the grid notes of one unit over a whole rollout. After its frequency's gauges, a microgrid reports its
/// generation in the last tick, and then these for each of its units.
#[derive(Clone, Copy)]
pub enum UnitGauge {
    /// The sum of the sizes of the power's changes from tick to tick.
    Travel,
    /// The number of ticks after which a range, a ramp or a reserve held the power back.
    TicksAtLimit,
    /// The most net energy that the unit had given or taken, in MW·s. It is zero for a unit without a limit.
    PeakEnergy,
}

impl UnitGauge {
    pub const COUNT: usize = Self::PeakEnergy as usize + 1;

    /// The row of this gauge among a microgrid's readings, for the unit at this `position` within the microgrid.
    pub fn row(self, position: usize) -> usize {
        1 + position * Self::COUNT + self as usize
    }
}

/// What an inverter of an AC network reports after the gauges that it has as a unit.
#[derive(Clone, Copy)]
pub enum InverterGauge {
    PeakVoltage,
    /// These two are of the last tick.
    SharingError,
    ReactiveSharingError,
}

impl InverterGauge {
    pub const ROWS: usize = Self::ReactiveSharingError.row() + 1;

    pub const fn row(self) -> usize {
        1 + UnitGauge::COUNT + self as usize
    }
}
