//! The job `generate`: network files, and the files of a run across hosts.

#[cfg(feature = "nats")]
mod broker;
#[cfg(feature = "nats")]
mod deployment;
mod topologies;

pub use topologies::{SizeOptions, Topology, generated_network};
#[cfg(feature = "nats")]
pub use {broker::broker_configuration, deployment::compose_file};
