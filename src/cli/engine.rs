//! The flags for the seed and the threads.

use clap::{Args, value_parser};

use crate::jobs::hosts::{Hosts, ThisProcess};
use crate::jobs::workers::Workers;
use crate::runtime::Engine;

pub const USUAL_SEED: u64 = 1;

#[derive(Args)]
pub struct EngineOptions {
    /// The same seed gives the same result, on any number of threads or hosts [default: 1]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    #[command(flatten)]
    pub threads: ThreadOptions,
}

#[derive(Args)]
pub struct ThreadOptions {
    /// How many threads run rollouts [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl ThreadOptions {
    pub fn count(&self) -> usize {
        self.threads.map_or_else(Engine::cores, usize::from)
    }
}

impl EngineOptions {
    pub fn engine(&self) -> Engine {
        Engine::new(self.seed.unwrap_or(USUAL_SEED), self.threads.count())
    }
}

/// Without the feature `nats` it has no flags, and every job runs in this process.
#[derive(Args)]
pub struct HostOptions {
    #[cfg(feature = "nats")]
    #[command(flatten)]
    pub broker: super::broker::BrokerOptions,
}

impl HostOptions {
    pub fn hosts(&self) -> Box<dyn Hosts> {
        #[cfg(feature = "nats")]
        if let Some(brokered) = self.broker.brokered() {
            return Box::new(brokered);
        }
        Box::new(ThisProcess)
    }

    pub fn workers(&self) -> Box<dyn Workers> {
        #[cfg(feature = "nats")]
        if let Some(brokered) = self.broker.brokered() {
            return Box::new(brokered);
        }
        Box::new(ThisProcess)
    }
}
