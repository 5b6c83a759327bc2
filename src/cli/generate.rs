//! The flags of `generate`.

use clap::{Args, Subcommand, value_parser};

use super::output::Ending;
use crate::error::Result;
#[cfg(feature = "nats")]
use crate::input::NetworkRequest;
use crate::jobs::generate::{Topology, generated_network};
#[cfg(feature = "nats")]
use crate::jobs::generate::{broker_configuration, compose_file};

/// Write a network, a Compose file or a broker's configuration to standard output
#[derive(Args)]
#[command(
    after_help = "Examples:\n  tieline generate mesh --size 100 --mixed > mesh.toml\n  tieline generate compose mesh.toml > docker-compose.yml"
)]
pub struct GenerateCommand {
    #[command(subcommand)]
    what: What,
}

#[derive(Subcommand)]
enum What {
    /// Microgrids in a row
    Chain(Size),
    /// A row whose ends are joined
    Ring(Size),
    /// One hub, joined to all others
    Star(Size),
    /// A square lattice
    Mesh(Size),
    /// A binary tree
    Tree(Size),
    /// A random tree with a fifth more lines, which close loops
    Random(Size),
    #[cfg(feature = "nats")]
    /// A Compose file with a container for the broker, the coordinator, the grid and each agent
    Compose {
        /// A network file, or the name of a built-in one
        #[arg(default_value = "six")]
        network: std::path::PathBuf,
        /// A fault for the run
        #[arg(long = "fault", value_name = "SPEC")]
        faults: Vec<String>,
    },
    #[cfg(feature = "nats")]
    /// A configuration for nats-server in which each role can publish only as itself
    ///
    /// It takes the passwords from TIELINE_PASSWORD_COORDINATOR, …_GRID and …_AGENT_NAME for each agent; and if they are
    /// set, from …_WORKER and …_OPERATOR.
    Broker {
        /// A run that the roles may take part in
        #[arg(long = "run", value_name = "NAME", default_value = "default", value_parser = super::broker::run_name)]
        runs: Vec<String>,
        /// A network file, or the name of a built-in one
        #[arg(default_value = "six")]
        network: std::path::PathBuf,
    },
}

#[derive(Args)]
struct Size {
    /// How many microgrids
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=100_000))]
    size: u32,
    /// Make every third microgrid weak and the others strong
    #[arg(long)]
    mixed: bool,
    /// For `random`
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

impl GenerateCommand {
    pub fn execute(self) -> Result<Ending> {
        let network = |topology, Size { size, mixed, seed }| generated_network(topology, size as usize, mixed, seed);
        let text = match self.what {
            What::Chain(size) => network(Topology::Chain, size),
            What::Ring(size) => network(Topology::Ring, size),
            What::Star(size) => network(Topology::Star, size),
            What::Mesh(size) => network(Topology::Mesh, size),
            What::Tree(size) => network(Topology::Tree, size),
            What::Random(size) => network(Topology::Random, size),
            #[cfg(feature = "nats")]
            What::Compose { network, faults } => {
                let request = NetworkRequest { network, faults, ..NetworkRequest::default() };
                compose_file(&request.load()?.scenario, &request)?
            }
            #[cfg(feature = "nats")]
            What::Broker { network, runs } => {
                broker_configuration(&NetworkRequest { network, ..NetworkRequest::default() }.load()?.scenario, &runs)?
            }
        };
        Ok(Ending::Text(text))
    }
}
