//! The flags of `node`.

use std::path::PathBuf;

use clap::Args;
use serde::Serialize;

use super::flags::Flags;
use super::job::{JobCommand, job_command};
use super::output::Ending;
use crate::error::{Error, Result};
use crate::input::{FmuPermit, NetworkRequest, Permit};
use crate::jobs::brokered::BrokerOptions;
use crate::jobs::catalogue::JobKind;
use crate::jobs::context::JobContext;
use crate::numeric::sort_by;
use crate::runtime::TransportCounts;
use crate::runtime::nats::{NodeConfig, Role, serve};

/// Host the coordinator, the grid or some agents of a run that spans hosts
#[derive(Args)]
#[command(after_help = "Example, in three shells:\n  tieline node --broker localhost --grid\n  \
                        tieline node --broker localhost --agents mg1,mg2,mg3,mg4,mg5,mg6\n  \
                        tieline node --broker localhost --coordinator run six --out results")]
#[command(subcommands = ["run", "learn", "simulate", "tune"].into_iter().filter_map(JobKind::named).map(job_command))]
pub struct NodeCommand {
    /// Host the coordinator, which does the job that follows [default job: run]
    #[arg(long)]
    pub coordinator: bool,
    /// Host the grid
    #[arg(long)]
    grid: bool,
    /// Host these agents
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    agents: Vec<String>,
    /// Host this agent, even if its name has a comma
    #[arg(long, value_name = "NAME", allow_hyphen_values = true)]
    agent: Vec<String>,
    /// Serve only a coordinator that has this network. The coordinator sends all that a node needs
    #[arg(long, value_name = "NETWORK", conflicts_with = "coordinator")]
    network: Option<PathBuf>,
    /// After a run that went well, wait for the next
    #[arg(long, conflicts_with = "coordinator")]
    stay: bool,
    /// Load the FMU that a job names, from this host's disk. It is native code, and runs with this process's rights
    #[arg(long)]
    allow_fmu: bool,
    /// At the end, print what the transport moved as one JSON object
    #[arg(long, conflicts_with = "coordinator")]
    json: bool,
    #[command(flatten)]
    broker: Flags<BrokerOptions>,
}

impl NodeCommand {
    pub fn execute(self, job: Option<JobCommand>) -> Result<Ending> {
        let mut roles: Vec<Role> = self
            .agents
            .iter()
            .chain(&self.agent)
            .map(|name| Role::agent(name))
            .chain(self.grid.then(Role::grid))
            .collect();
        sort_by(&mut roles, Role::cmp);
        roles.dedup();
        let options = self.broker.read()?;
        if self.coordinator {
            options.awaited_broker()?;
            let job = job.or_else(|| JobCommand::plain("run")).expect("`run` is a job");
            return job.execute(JobContext { connect: options.connection(Some(roles))?, ..JobContext::default() });
        }
        if roles.is_empty() || job.is_some() {
            return Err(Error::input("this node has no role, or a job but no coordinator")
                .help("add --coordinator, --grid or --agents NAMES"));
        }
        let permit = Permit { fmu: FmuPermit::of_host(self.allow_fmu), simulator: None };
        let mut config = NodeConfig { roles, network: None, stay: self.stay, permit };
        if let Some(network) = self.network {
            config = config.expecting(&NetworkRequest::named(network).load()?.scenario);
        }
        HostSummary { jobs: None, transport: serve(&options.awaited_broker()?, &config)? }.ending(self.json)
    }
}

/// What a node or a worker prints when it ends.
#[derive(Serialize)]
pub struct HostSummary {
    /// Only a worker counts the jobs that it has finished.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jobs: Option<u64>,
    pub transport: TransportCounts,
}

impl HostSummary {
    pub fn ending(&self, as_json: bool) -> Result<Ending> {
        let TransportCounts { frames_sent, frames_received, .. } = self.transport;
        let text = match as_json {
            true => serde_json::to_string_pretty(self).map_err(|cause| Error::failed(cause.to_string()))?,
            false => format!("Sent {frames_sent} frames and received {frames_received}."),
        };
        Ok(Ending::Text(text + "\n"))
    }
}
