//! The communication graph, its faults, and the count of every message.

mod coordination;
mod counts;
mod faults;
mod graph;
mod link;
#[cfg(test)]
mod link_tests;
mod outage;

pub use coordination::{Coordination, CoordinationState};
pub use counts::{CAUSES, Counts, MessageKind, Route, Traffic};
pub use graph::{Graph, Wire, down_times};
pub use link::Link;
