//! How far each agent may step. It is kept for each, so that in a large network one microgrid's
//! mishap does not hold back all the others.

use serde::{Deserialize, Serialize};

/// At first a step may change the control by this share of the agent's own cost. The share grows
/// with each step that goes well, up to a limit, and shrinks at a rollback.
const FIRST: f64 = 0.002;
const MOST: f64 = 0.008;
const MOST_ROLLBACKS: u32 = 24;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrustRegion {
    pub share: f64,
    rollbacks: u32,
}

impl TrustRegion {
    pub fn new() -> Self {
        Self { share: FIRST, rollbacks: 0 }
    }

    pub fn grow(&mut self) {
        self.share = (self.share * 1.05).min(MOST);
    }

    /// For a discounted plant, on which a runaway costs little.
    pub fn widen_fully(&mut self) {
        self.share = MOST;
    }

    pub fn note_rollback(&mut self) {
        self.share *= 0.4;
        self.rollbacks += 1;
    }

    pub fn is_exhausted(&self) -> bool {
        self.rollbacks >= MOST_ROLLBACKS
    }
}
