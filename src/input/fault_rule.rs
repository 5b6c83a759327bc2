//! The one rule for when a fault applies.
//!
//! A file's fault says so with `during`. One from `--fault` or `with_fault` that does not say so gets `during = "job"`, which
//! a saved network keeps. Each job settles that as it loads the network, so the file in its folder says what it did.

use super::node::{Node, Value};
use crate::model::{Effect, Fault, Phase};

/// The value of `during` that a job settles.
pub const OPEN: &str = "job";

/// What a job does with faults.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum FaultUse {
    /// No job has been chosen, or the job has no use of its own for faults.
    #[default]
    Unsettled,
    /// `learn` learns under them.
    Learning,
    /// `solve` and `design` find a gain under them, and later tests of that gain meet them too.
    Search,
    /// `run` learns, and then tests under them.
    LearningThenTest,
    /// The other jobs test a gain under them.
    Test,
}

fn is_open(entry: &Node) -> bool {
    &*entry.key == "during" && entry.as_text() == Some(OPEN)
}

impl FaultUse {
    /// Whether [`Self::settle`] would change anything.
    pub(super) fn changes(self, root: &Node) -> bool {
        let faults = root.tables("fault").unwrap_or_default();
        self != Self::Unsettled && faults.iter().any(|fault| fault.get("during").is_some_and(is_open))
    }

    pub(super) fn settle(self, root: &mut Node) {
        let faults = root.entries_mut().iter_mut().find(|entry| &*entry.key == "fault");
        let Some(Node { value: Value::List(faults), .. }) = faults else { return };
        for fault in faults {
            let Value::Table(entries) = &mut fault.value else { continue };
            let Some(at) = entries.iter().position(is_open) else { continue };
            match self {
                Self::Unsettled => {}
                Self::Learning => entries[at].value = Value::Text("learning".into()),
                Self::Search => entries[at].value = Value::Text("both".into()),
                Self::LearningThenTest | Self::Test => _ = entries.remove(at),
            }
        }
    }

    /// Whether the job does without this fault because of its `during`.
    pub(super) fn leaves_out(self, fault: &Fault) -> bool {
        match self {
            Self::Unsettled | Self::LearningThenTest => false,
            Self::Learning | Self::Search => {
                let could_apply = self == Self::Learning || fault.touches_states();
                could_apply && !fault.during.contains(&Phase::Learning)
            }
            Self::Test => !fault.during.contains(&Phase::Test),
        }
    }

    /// A trip gets no warning, since no other `during` is open to it.
    pub(super) fn warn_of(self, fault: &Fault) {
        if fault.effect == Effect::Trip {
            return;
        }
        let only = if self == Self::Test { "learning" } else { "tests" };
        let remedy = if fault.touches_states() { "; to apply it, give it during = \"both\"" } else { "" };
        tracing::warn!("the {} applies only to {only}, and has no effect here{remedy}", fault.label);
    }
}
