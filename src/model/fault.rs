//! Where and when a fault strikes.

use std::ops::Range;

use super::effect::Effect;
use super::names::End;
use super::tick::Tick;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Phase {
    Learning,
    #[default]
    Test,
}

#[derive(Clone, Debug)]
pub struct Fault {
    pub effect: Effect,
    pub target: Target,
    /// By the tick of sending: within each rollout, or for the coordinator's links since learning began.
    pub window: Range<Tick>,
    pub during: &'static [Phase],
    /// The fault in words.
    pub label: String,
}

#[derive(Clone, Debug)]
pub enum Target {
    Every {
        state: bool,
        coordination: bool,
    },
    /// Each as [from, to].
    Links(Vec<[End; 2]>),
    /// The links between groups. Each agent's group is given.
    Partition(Vec<usize>),
    Agent(usize),
}

impl Fault {
    pub fn strikes(&self, link: [End; 2]) -> bool {
        match (&self.target, link) {
            (Target::Every { state, .. }, [Some(_), Some(_)]) => *state,
            (Target::Every { coordination, .. }, _) => *coordination,
            (Target::Links(links), _) => links.contains(&link),
            (Target::Partition(groups), [Some(from), Some(to)]) => groups[from] != groups[to],
            _ => false,
        }
    }

    /// Whether it leaves a receiver without a new state now and then. A steady delay does not.
    pub fn leaves_short_gaps(&self) -> bool {
        match self.effect {
            Effect::Cut | Effect::Crash | Effect::Duplicate { .. } => false,
            Effect::Loss { probability } | Effect::Corrupt { probability } => probability > 0.0,
            Effect::Delay { least, jitter } => jitter > 0.0 || least > 0.0 && self.window.start > 0,
            Effect::Markov { outage, .. } => !outage,
            Effect::RateLimit { .. } | Effect::Trace(_) => true,
        }
    }

    pub fn crashes(&self, agent: usize) -> bool {
        matches!(self.target, Target::Agent(crashed) if crashed == agent)
    }

    /// Whether it can change a control, and not only the coordination.
    pub fn touches_states(&self) -> bool {
        match &self.target {
            Target::Every { state, .. } => *state,
            Target::Links(links) => links.iter().any(|link| !link.contains(&None)),
            _ => true,
        }
    }
}
