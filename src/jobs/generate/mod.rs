//! The job `generate`: network files, and the files of a run across hosts or on devices.

#[cfg(feature = "nats")]
mod broker;
#[cfg(feature = "nats")]
mod deployment;
#[cfg(feature = "devices")]
mod site;
mod templates;
mod topologies;

#[cfg(feature = "devices")]
pub use site::site_file;
pub use templates::{plain_names, rendered};
pub use topologies::{SizeOptions, Topology, generated_network};
#[cfg(feature = "nats")]
pub use {
    broker::broker_configuration,
    deployment::{compose_file, site_compose_file},
};
