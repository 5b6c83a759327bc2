//! When the agents send, and in what form.

use serde::{Deserialize, Serialize};

use super::framing::Framing;
use super::tick::Tick;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policy {
    /// For how long after its arrival a neighbour's state is still used. A silence that the policy
    /// itself calls for is included.
    pub hold_for: Tick,
    /// An agent sends only in ticks that are a multiple of this.
    pub every: Tick,
    pub on_change: Option<OnChange>,
    pub precision: Precision,
    pub framing: Framing,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct OnChange {
    /// A state has changed when it has moved by this share of its recent root mean square.
    pub threshold: f64,
    /// An agent sends after at most so many ticks of silence.
    pub heartbeat: Tick,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Precision {
    Double,
    Single,
    Half,
}

impl Precision {
    pub fn bytes(self) -> usize {
        match self {
            Self::Double => 8,
            Self::Single => 4,
            Self::Half => 2,
        }
    }
}

impl Policy {
    pub const PLAIN: Self =
        Self { hold_for: 0, every: 1, on_change: None, precision: Precision::Double, framing: Framing::BARE };

    /// Whether each state is sent, unchanged, in each tick.
    pub fn is_exact(&self) -> bool {
        self.every == 1 && self.on_change.is_none() && self.precision == Precision::Double
    }
}
