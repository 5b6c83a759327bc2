//! Jobs whose roles or experiments are spread over processes, with a NATS broker between them.

use std::sync::Arc;
use std::time::Duration;

use super::context::Connect;
use super::experiment::run_encoded;
use super::options::{options, takes};
use crate::error::{Error, Result};
use crate::input::{FmuPermit, NetworkFile, Permit};
use crate::runtime::Hosts;
use crate::runtime::nats::{Broker, Cluster, JobHandlers, Role, SharedNetwork, WorkerPool, incarnation};

/// A node may start before its broker. Any other command wants to know at once that there is no broker.
const SHORT_CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// With --broker alone, the agents of a larger network share this many connections.
const MOST_NODES: usize = 16;
const HEADING: &str = "Many hosts";

options! {
    pub struct BrokerOptions {
        /// A NATS server, as in nats://localhost:4222; or those of a cluster, with commas between. Credentials come from
        /// TIELINE_NATS_… variables
        broker: Option<String> = takes("URL").under(HEADING).unrecorded(),
        /// Hand blocks of rollouts to `tieline worker`s, in place of a node for each agent. Sweeps and contingencies always do
        workers: bool = takes("").under(HEADING).unrecorded(),
        /// A name that keeps this run apart from others on the broker
        run: Option<String> = takes("NAME").under(HEADING).unrecorded(),
        /// Give up on a node or a broker that has been silent for this many seconds
        timeout: f64 = takes("S").usually("30").positive().under(HEADING).unrecorded(),
    }
}

pub fn run_name(text: &str) -> Result<String> {
    let refusal = || Error::input("--run needs a name of 1 to 100 characters");
    (1..=100).contains(&text.len()).then(|| text.into()).ok_or_else(refusal)
}

impl BrokerOptions {
    /// Without a `connect_timeout`, the broker is awaited for as long as a node is.
    fn broker(&self, usual_run: &str, connect_timeout: Option<Duration>) -> Result<Broker> {
        let missing = || Error::input("no broker is given").help("add --broker nats://HOST:4222");
        let timeout = Duration::from_secs_f64(self.timeout.clamp(1.0, 1e8));
        let run = run_name(self.run.as_deref().unwrap_or(usual_run))?;
        Broker::new(self.broker.as_ref().ok_or_else(missing)?, run, timeout, connect_timeout.unwrap_or(timeout))
    }

    /// The broker of a node or a worker, which waits for the broker to come up.
    pub fn awaited_broker(&self) -> Result<Broker> {
        if self.workers {
            let help = "give it to `learn`, `run` or `simulate`";
            return Err(Error::input("a node or a worker takes no --workers").help(help));
        }
        self.broker("default", None)
    }

    /// Returns the function that connects to the hosts, or `None` if no broker is given. `own_roles` is given only
    /// for the coordinator of separately started nodes, and lists the roles that its own process hosts.
    pub fn connection(self, own_roles: Option<Vec<Role>>) -> Result<Option<Connect>> {
        if self.broker.is_none() && !self.workers && self.run.is_none() {
            return Ok(None);
        }
        self.broker("default", None)?;
        Ok(Some(Box::new(move |file| self.connect(file, own_roles.as_deref()))))
    }

    fn connect(&self, file: Option<&NetworkFile>, own_roles: Option<&[Role]>) -> Result<Arc<dyn Hosts>> {
        let Some(file) = file.filter(|_| !self.workers) else {
            return Ok(Arc::new(WorkerPool::connect(&self.broker("default", Some(SHORT_CONNECT_TIMEOUT))?, file)?));
        };
        let (broker, nodes) = match own_roles {
            Some(roles) => (self.awaited_broker()?, Vec::from_iter((!roles.is_empty()).then(|| roles.to_vec()))),
            None => {
                let roles = Cluster::roles(&file.scenario);
                let nodes = roles.chunks(roles.len().div_ceil(MOST_NODES)).map(<[Role]>::to_vec).collect();
                (self.broker(&format!("alone-{:x}", incarnation()), Some(SHORT_CONNECT_TIMEOUT))?, nodes)
            }
        };
        Ok(Arc::new(Cluster::start(&broker, file, nodes)?))
    }
}

/// A worker runs a job that comes with a network as part of a batch of rollouts, and any other job as an experiment.
pub fn worker_handlers(allows_fmu: bool) -> JobHandlers<SharedNetwork> {
    fn run<const ALLOWS_FMU: bool>(network: Option<&SharedNetwork>, job: &[u8]) -> Option<Vec<u8>> {
        let permit = &Permit { fmu: FmuPermit::of_host(ALLOWS_FMU), simulator: None };
        network.map_or_else(|| run_encoded(job, permit), |network| network.run(job, permit))
    }
    JobHandlers {
        allows_fmu,
        read_context: SharedNetwork::read,
        run: if allows_fmu { run::<true> } else { run::<false> },
    }
}
