//! The max-oracle, the aggregation of rollouts and the stopping rule. The coordinator holds λ, the
//! bounds and the agents' scalar reports. It never sees A, B or a state.

mod credit;
mod one_point;
mod oracle;
mod paired;
mod probe;
mod rounds;
mod schedule;
mod settings;
mod start;
mod steps;
mod trust;

pub use one_point::OnePoint;
pub use paired::Paired;
pub use rounds::{Ledger, Rounds};
pub use settings::{Scaling, Settings};

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::protocol::{Order, Plan, Report, crowding};
use crate::scenario::{Limit, Precision, Scenario, Seat, Tick};

/// The agents, as the coordinator reaches them.
pub trait Team {
    /// Gives each agent its order, has the plan run, and returns the reports that arrive. Each
    /// message is sent up to `attempts` times; with `None`, no fault touches it.
    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, attempts: Option<Tick>) -> Result<Vec<Option<Report>>>;
}

/// All that the coordinator is told about the network.
pub struct Roster {
    /// For each agent and each of its inputs, the number of free entries of K.
    pub entries: Vec<Vec<usize>>,
    /// For each agent, how many entries its perturbations amount to. A hub's count for less than they are.
    pub breadths: Vec<f64>,
    /// Who is next to whom, by a link or a tie-line. Of a general plant that is not known.
    pub neighbours: Option<Vec<Vec<usize>>>,
    /// One for each quantity after the cost.
    pub limits: Vec<Limit>,
    /// Whether rounding or sending on change makes a rollout's cost jump as the gain changes.
    pub is_rough: bool,
    /// Whether an input can saturate.
    pub has_limits: bool,
}

impl Roster {
    pub fn new(scenario: &Scenario) -> Self {
        let seats = &scenario.structure.seats;
        let breadth = |seat: &Seat| {
            let entries = seat.free.iter().map(Vec::len).sum::<usize>();
            let own = entries.min(seat.states.len() * seat.inputs.len());
            own as f64 + (entries - own) as f64 / (1.0 + crowding(seat.hears.len()))
        };
        Self {
            entries: seats.iter().map(|seat| seat.free.iter().map(Vec::len).collect()).collect(),
            breadths: seats.iter().map(breadth).collect(),
            neighbours: scenario.has_microgrids().then(|| scenario.neighbours()),
            limits: scenario.limits(),
            has_limits: !scenario.plant.limits.is_empty(),
            is_rough: scenario.policy.on_change.is_some() || scenario.policy.precision == Precision::Half,
        }
    }

    fn quantities(&self) -> usize {
        1 + self.limits.len()
    }
}

/// What one iteration measured and did.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Iteration {
    /// Spent so far.
    pub rollouts: u64,
    /// The cost, then each constrained quantity.
    pub values: Vec<f64>,
    /// What the max-oracle chose: λ for each constraint.
    pub multipliers: Vec<f64>,
    pub rolled_back: bool,
}

/// Why learning ended.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    Converged,
    Budget,
    /// It settled, with a multiplier at its ceiling and the bound still broken.
    BoundOutOfReach,
    /// Neither the start gain nor any fraction of it is stable.
    NoStableStart,
    /// It ran away again and again.
    Diverged,
}

/// A way to learn. It supplies one iteration; the caller owns the loop.
pub trait Learner {
    fn iterate(&mut self, rounds: &mut Rounds) -> Result<Option<Iteration>>;

    fn stop(&self) -> Option<Stop>;

    fn standing(&self) -> Standing;
}

/// Either learner, in a form that a checkpoint can hold.
#[derive(Clone, Serialize, Deserialize)]
pub enum AnyLearner {
    Paired(Paired),
    OnePoint(OnePoint),
}

impl AnyLearner {
    pub fn get(&mut self) -> &mut dyn Learner {
        match self {
            Self::Paired(learner) => learner,
            Self::OnePoint(learner) => learner,
        }
    }
}

/// What a learner has found out, beside the gain.
#[derive(Clone, Debug)]
pub struct Standing {
    pub bounds: Vec<Option<f64>>,
    /// The mean of each λ over the last iterations.
    pub multipliers: Vec<f64>,
    /// How often the start gain was halved.
    pub halvings: u32,
    /// A length of rollout that outlasts the network's memory.
    pub horizon: Tick,
}
