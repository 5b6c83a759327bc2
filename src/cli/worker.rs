//! The flags of `worker`.

use clap::Args;

use super::flags::Flags;
use super::node::HostSummary;
use super::output::Ending;
use crate::error::Result;
use crate::interrupt;
use crate::jobs::brokered::{BrokerOptions, worker_handlers};
use crate::jobs::context::ThreadOptions;
use crate::runtime::nats::work;

/// Run the rollouts, and the jobs of sweeps and contingencies, that come over a broker, until interrupted
#[derive(Args)]
#[command(
    after_help = "Example:\n  tieline worker --broker localhost &\n  tieline learn mixed --broker localhost --workers"
)]
pub struct WorkerCommand {
    #[command(flatten)]
    threads: Flags<ThreadOptions>,
    /// Load the FMU that a job names, from this host's disk. It is native code, and runs with this process's rights
    #[arg(long)]
    allow_fmu: bool,
    /// At the end, print the count of jobs and what the transport moved as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    broker: Flags<BrokerOptions>,
}

impl WorkerCommand {
    pub fn execute(self) -> Result<Ending> {
        let _deferred = interrupt::defer();
        let (jobs, transport) = work(
            &self.broker.read()?.awaited_broker()?,
            self.threads.read()?.count(),
            worker_handlers(self.allow_fmu),
        )?;
        HostSummary { jobs: Some(jobs), transport }.ending(self.json)
    }
}
