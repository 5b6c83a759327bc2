//! The communication graph, its faults, and the count of every message.

mod coordination;
mod counts;
mod graph;
mod hazards;
mod link;

pub use coordination::{Coordination, Tally};
pub use counts::{CAUSES, Counts, Kind, Route, Traffic};
pub use graph::{Graph, Wire, down_times};
pub use link::Link;
