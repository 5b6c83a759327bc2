//! What a fault does to a message.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::tick::Tick;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Effect {
    Cut,
    Loss {
        probability: f64,
    },
    /// A chain of two states, stepped each tick, with a probability of loss in each: good, then bad.
    /// An `outage` takes both directions of a link down together.
    Markov {
        to_bad: f64,
        to_good: f64,
        loss: [f64; 2],
        outage: bool,
    },
    /// Uniform from `least` to `least + jitter` ticks, then rounded up.
    Delay {
        least: f64,
        jitter: f64,
    },
    /// A second copy arrives a tick after the first.
    Duplicate {
        probability: f64,
    },
    Corrupt {
        probability: f64,
    },
    /// A message takes this many ticks to send, plus some for each byte. At most `queue` may wait.
    RateLimit {
        per_message: f64,
        per_byte: f64,
        queue: f64,
    },
    Crash,
    /// From each tick on, the delay, or `None` while messages are lost.
    Trace(Arc<[(Tick, Option<Tick>)]>),
    /// Drops everything in the first `jammed` ticks of each `period`, from the fault's start.
    Jam {
        period: f64,
        jammed: f64,
    },
    Tamper(Tampering),
    /// It opens a tie-line, and touches no message.
    Trip,
}

/// A change to the values in a message, which its receiver cannot see.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Tampering {
    /// `slope` is per tick since the fault's start.
    Offset {
        size: f64,
        slope: f64,
    },
    Scale {
        factor: f64,
    },
    Noise {
        std: f64,
    },
    /// The values of so many ticks ago.
    Replay {
        ticks: Tick,
    },
}

impl Effect {
    /// Whether it only adds something bounded, and so leaves a linear loop as stable as it was.
    pub fn is_additive(&self) -> bool {
        matches!(self, Self::Tamper(Tampering::Offset { slope: 0.0, .. } | Tampering::Noise { .. }))
    }

    pub fn is_random(&self) -> bool {
        match self {
            Self::Delay { jitter, .. } => *jitter > 0.0,
            Self::Loss { .. } | Self::Markov { .. } | Self::Duplicate { .. } | Self::Corrupt { .. } => true,
            effect => matches!(effect, Self::Tamper(Tampering::Noise { .. })),
        }
    }

    /// In ticks.
    pub fn longest_delay(&self) -> f64 {
        match self {
            Self::Delay { least, jitter } => least + jitter,
            Self::RateLimit { queue, .. } => *queue,
            Self::Tamper(Tampering::Replay { ticks }) => f64::from(*ticks),
            Self::Trace(events) => events.iter().filter_map(|event| event.1).max().unwrap_or(0).into(),
            _ => 0.0,
        }
    }
}
