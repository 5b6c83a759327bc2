//! The flags of `generate`.

use clap::{Args, Subcommand};

use super::flags::Flags;
use super::output::Ending;
use crate::error::Result;
use crate::input::NetworkRequest;
use crate::jobs::generate::{SizeOptions, Topology, generated_network};
#[cfg(feature = "nats")]
use crate::jobs::generate::{broker_configuration, compose_file, site_compose_file};

/// Write a network, a site file, a Compose file or a broker's configuration to standard output
#[derive(Args)]
#[command(
    after_help = "Examples:\n  tieline generate mesh --size 100 --mixed > mesh.toml\n  tieline generate compose mesh.toml > docker-compose.yml"
)]
pub struct GenerateCommand {
    #[command(subcommand)]
    generated: Generated,
}

#[derive(Subcommand)]
enum Generated {
    /// Microgrids in a row
    Chain(Flags<SizeOptions>),
    /// A row whose ends are joined
    Ring(Flags<SizeOptions>),
    /// One hub, joined to all others
    Star(Flags<SizeOptions>),
    /// A square lattice
    Mesh(Flags<SizeOptions>),
    /// A binary tree
    Tree(Flags<SizeOptions>),
    /// A random tree with a fifth more lines, which close loops
    Random(Flags<SizeOptions>),
    #[cfg(feature = "devices")]
    /// A site file for `agent` and `emulate`, on loopback and with a fresh key
    Site {
        /// A network file, or the name of a built-in one
        #[arg(default_value = "six")]
        network: std::path::PathBuf,
        /// The first port. Each agent takes one, and its device the next
        #[arg(long, value_name = "N", default_value_t = 15020)]
        port: u16,
    },
    #[cfg(feature = "nats")]
    /// A Compose file with a container for the broker, the coordinator, the grid and each agent
    Compose {
        /// A network file, or the name of a built-in one
        #[arg(default_value = "six")]
        network: std::path::PathBuf,
        /// A fault for the run
        #[arg(long = "fault", value_name = "SPEC")]
        faults: Vec<String>,
        /// Write containers for `emulate` and real agents instead, with this site file
        #[arg(long, value_name = "FILE", requires = "gain")]
        site: Option<std::path::PathBuf>,
        /// The gain of those agents
        #[arg(long, value_name = "G", requires = "site")]
        gain: Option<std::path::PathBuf>,
    },
    #[cfg(feature = "nats")]
    /// A configuration for nats-server in which each role can publish only as itself
    ///
    /// It takes the passwords from TIELINE_PASSWORD_COORDINATOR, …_GRID and …_AGENT_NAME for each agent; and if they are
    /// set, from …_WORKER and …_OPERATOR.
    Broker {
        /// A run that the roles may take part in
        #[arg(long = "run", value_name = "NAME", default_value = "default", value_parser = crate::jobs::brokered::run_name)]
        runs: Vec<String>,
        /// A network file, or the name of a built-in one
        #[arg(default_value = "six")]
        network: std::path::PathBuf,
    },
}

impl GenerateCommand {
    pub fn execute(self) -> Result<Ending> {
        let network = |topology, flags: Flags<_>| {
            flags.read().map(|SizeOptions { size, mixed, seed }| generated_network(topology, size, mixed, seed))
        };
        let text = match self.generated {
            Generated::Chain(size) => network(Topology::Chain, size)?,
            Generated::Ring(size) => network(Topology::Ring, size)?,
            Generated::Star(size) => network(Topology::Star, size)?,
            Generated::Mesh(size) => network(Topology::Mesh, size)?,
            Generated::Tree(size) => network(Topology::Tree, size)?,
            Generated::Random(size) => network(Topology::Random, size)?,
            #[cfg(feature = "devices")]
            Generated::Site { network, port } => {
                crate::jobs::generate::site_file(&NetworkRequest::named(network).load()?.scenario, port)?
            }
            #[cfg(feature = "nats")]
            Generated::Compose { network, faults, site, gain } => {
                let request = NetworkRequest { faults, ..NetworkRequest::named(network) };
                site.zip(gain)
                    .map_or_else(|| compose_file(&request), |(site, gain)| site_compose_file(&request, &site, &gain))?
            }
            #[cfg(feature = "nats")]
            Generated::Broker { network, runs } => {
                broker_configuration(&NetworkRequest::named(network).load()?.scenario, &runs)?
            }
        };
        Ok(Ending::Text(text))
    }
}
