//! Where exact work ends, and how large a network may be for it. That work grows with the cube of the states.

use crate::error::{Error, Result};
use crate::model::{MOST_EXACT_STATES, Scenario};

/// The budget for work that a job adds of its own accord, in states cubed. It takes about a second.
const UNASKED: f64 = (1 << 26) as f64;

/// Exact work that a job can do without. The number is its weight against [`UNASKED`].
#[derive(Clone, Copy)]
pub enum Effort {
    /// A solve, or an evaluation of each of many cases, in place of simulations: up to 256 states.
    Solve = 4,
    /// A search that goes beside the job's own work: up to 161 states.
    Search = 16,
    /// A remark that must not slow even a short job: up to 101 states.
    Remark = 64,
    /// A scan over amounts of loss and delay, or a further start that must be annealed: up to 50 states.
    Scan = 512,
}

impl Effort {
    /// The effort for a verdict on stability. An AC network has no other way to one, and has many states for its size.
    pub fn for_verdict(scenario: &Scenario) -> Self {
        if scenario.has_voltages() { Self::Solve } else { Self::Remark }
    }

    pub fn suits(self, states: usize) -> bool {
        self.times(states) > 0
    }

    /// How many times such work fits in the budget.
    pub fn times(self, states: usize) -> usize {
        (UNASKED / (f64::from(self as u32) * (states as f64).powi(3))) as usize
    }
}

pub fn admit(states: usize) -> Result<()> {
    if states > MOST_EXACT_STATES {
        let message = format!("exact analysis takes up to {MOST_EXACT_STATES} states, and this network has {states}");
        return Err(Error::input(message).help("use `simulate` and `learn`, which have no such limit"));
    }
    Ok(())
}

pub fn no_formula(what: &str) -> Error {
    Error::input(format!("there is no exact formula for {what}")).help("measure it with `simulate`")
}
