//! The communication graph, its faults, and the count of every message.

mod counts;
mod graph;
mod link;

pub use counts::{Counts, Kind, Route, Traffic};
pub use graph::{Graph, Wire};
pub use link::Link;
