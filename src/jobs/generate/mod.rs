//! `generated_network`: network files, and the files of a run across hosts.

#[cfg(feature = "nats")]
mod deployment;
mod topologies;

#[cfg(feature = "nats")]
pub use deployment::{broker_configuration, compose_file};
pub use topologies::{Topology, generated_network};
