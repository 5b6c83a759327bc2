//! The communication graph, its faults, and the count of every message.

mod coordination;
mod counts;
mod faults;
mod graph;
mod inbox;
mod link;
#[cfg(test)]
mod link_tests;
mod tampering;
mod transmitter;
mod under_way;

pub use coordination::{Coordination, CoordinationState};
pub use counts::{CAUSES, Counts, DropCause, MessageKind, Route, Traffic};
pub use graph::{Graph, LinkFault, LinkSpec, down_times, instrument_faults};
pub use inbox::Inbox;
pub use link::{HeldLink, Link, instrument_bytes};
pub use tampering::Tamperer;
pub use transmitter::{RMS_WINDOW, Transmitter};
