use clap::Args;
use serde_json::json;

use super::engine::{BrokerOptions, Threads};
use super::output::{Ending, transport_ending};
use crate::error::Result;
use crate::interrupt;
use crate::runtime::nats::work;
use crate::study::jobs::Job;

/// Run the jobs of sweeps and contingencies that come over a broker, until interrupted
#[derive(Args)]
#[command(
    after_help = "Example:\n  tieline worker --broker localhost &\n  tieline sweep --gain learn --seeds 20 --broker localhost"
)]
pub struct Worker {
    #[command(flatten)]
    threads: Threads,
    /// At the end, print the count of jobs and what the transport moved as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    broker: BrokerOptions,
}

impl Worker {
    pub fn execute(self) -> Result<Ending> {
        let _deferred = interrupt::defer();
        let (jobs, moved) = work(&self.broker.required()?, self.threads.count(), Job::run)?;
        transport_ending(&moved, self.json.then(|| json!({ "jobs": jobs })))
    }
}
