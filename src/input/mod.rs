//! Turns TOML, tables, graphs and flags into one valid scenario.

mod blueprint;
mod blueprint_file;
mod candidates;
mod fault_rule;
mod flags;
#[cfg(any(clippy, fuzzing))]
pub mod fuzzing;
mod gain_file;
mod graphml;
mod grid_case;
mod import;
pub mod keys;
mod law_file;
mod log;
mod names;
mod network_file;
mod node;
mod parts;
mod permit;
mod resolved;
mod sections;
mod site_file;
mod source;
mod tables;

pub use blueprint::Blueprint;
pub use candidates::{named_candidates, read_candidates};
pub use fault_rule::FaultUse;
pub use flags::{Setting, event_group};
pub use gain_file::{gain_from_json, gain_to_json, read_gain};
pub use grid_case::{CaseOptions, Governors};
pub use import::import;
pub use log::{AGENT_LOG_COLUMNS, AGENT_LOG_HEADING, Log, LogLayout};
#[cfg(test)]
pub use network_file::BUILT_IN;
pub use network_file::{NetworkFile, NetworkRequest, Origin};
pub use node::MOST_DELAY;
#[cfg(feature = "python")]
pub use node::{Node, Value};
pub use permit::{FmuPermit, Permit};
#[cfg(feature = "python")]
pub use resolved::{MATRICES, toml_text};
pub use site_file::read_site;
pub use source::{file_and_part, files_read, read_bytes, read_text};
pub use tables::{WantedMatrix, read_matrix};
