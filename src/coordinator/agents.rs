//! What the learner needs of the agents, and of the simulator behind them.

use crate::error::Result;
use crate::model::Tick;
use crate::protocol::{Order, Plan, Report};

/// The agents, as the coordinator reaches them.
///
/// The simulator must be able to reset with a seed, and to step. Rollouts with the same seed must meet the same noise.
/// Every plan starts from a reset, under noise and without a discount, unless the simulator [`Offers`] more.
pub trait Agents {
    fn offers(&self) -> Offers;

    /// Gives each agent its order, has the plan run, and returns the reports that arrive. Each
    /// message is sent up to `attempts` times; with `None`, no fault touches it.
    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, attempts: Option<Tick>) -> Result<Vec<Option<Report>>>;
}

/// What a simulator can do beyond reset and step.
#[derive(Clone, Copy)]
pub struct Offers {
    /// It can switch off its noise and its limits, and is then linear and at rest after a reset. Without that, a test
    /// of stability needs three rollouts for each impulse.
    pub small_signals: bool,
    /// It can start from the state in which an earlier rollout ended. Without that, each rollout needs a warm-up.
    pub saved_states: bool,
    /// It can shrink its state by a factor in each tick. Without that, learning needs a stable start gain.
    pub discounting: bool,
}

impl Offers {
    pub const ALL: Self = Self { small_signals: true, saved_states: true, discounting: true };
    pub const NONE: Self = Self { small_signals: false, saved_states: false, discounting: false };
}
