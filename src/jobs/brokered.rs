//! Jobs whose roles or experiments are spread over processes, with a NATS broker between them.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;

use super::experiment::Experiment;
use super::hosts::{Hosts, Simulating};
use super::workers::{SumUp, Workers, experiments_stage};
use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::output::format::{bytes, counted};
use crate::output::outcome::Outcome;
use crate::protocol::{decode, encode};
use crate::runtime::nats::{Broker, Cluster, Role, SharedNetwork, Skills, WorkerPool, incarnation};
use crate::runtime::{Engine, Hosts as _, Moved};

/// A node may start before its broker. Anything else wants to know at once that there is none.
const QUICKLY: Duration = Duration::from_secs(2);
/// With --broker alone, the agents of a larger network share this many connections.
const MOST_NODES: usize = 16;

pub struct Brokered {
    pub url: String,
    /// A name that keeps this run apart from others on the broker.
    pub run: Option<String>,
    /// How long a silent node or broker is waited for.
    pub timeout: Duration,
    /// For the coordinator of nodes that were started by themselves: the roles that its own process hosts.
    pub own_roles: Option<Vec<Role>>,
    /// Whether blocks of rollouts go to workers, in place of a node for each role.
    pub has_workers: bool,
}

impl Brokered {
    fn broker(&self, usual_run: &str, patience: Duration) -> Result<Broker> {
        Broker::new(&self.url, self.run.as_deref().unwrap_or(usual_run).into(), self.timeout, patience)
    }

    /// For a node or a worker, which waits for it to come up.
    pub fn patient_broker(&self) -> Result<Broker> {
        self.broker("default", self.timeout)
    }
}

impl Hosts for Brokered {
    fn conduct(&self, engine: &Engine, file: &NetworkFile, job: Simulating) -> Result<Outcome> {
        if self.has_workers {
            let pool = Arc::new(WorkerPool::connect(&self.broker("default", QUICKLY)?, Some(file))?);
            let outcome = job(&Engine { hosts: Some(pool.clone()), ..engine.clone() })?;
            return Ok(with_transport(outcome, &pool.finish(None).unwrap_or_default()));
        }
        let (broker, nodes) = match &self.own_roles {
            Some(roles) => (self.patient_broker()?, Vec::from_iter((!roles.is_empty()).then(|| roles.clone()))),
            None => {
                let roles = Cluster::roles(&file.scenario);
                let nodes = roles.chunks(roles.len().div_ceil(MOST_NODES)).map(<[Role]>::to_vec).collect();
                (self.broker(&format!("alone-{:x}", incarnation()), QUICKLY)?, nodes)
            }
        };
        let cluster = Arc::new(Cluster::start(&broker, file, nodes)?);
        let result = job(&Engine { hosts: Some(cluster.clone()), ..engine.clone() });
        let moved = cluster.finish(result.as_ref().err()).unwrap_or_default();
        Ok(with_transport(result?, &moved))
    }
}

impl Workers for Brokered {
    fn share_out(&self, _: usize, experiments: &[Experiment], sum_up: SumUp) -> Result<Outcome> {
        let stage = experiments_stage(experiments);
        let pool = WorkerPool::connect(&self.broker("default", QUICKLY)?, None)?;
        let job = |index: usize| encode(&experiments[index]);
        let findings = pool.run_each(experiments.len(), &job, &|| stage.advance(1))?;
        let findings: Option<_> = findings.iter().map(|finding| decode(finding)).collect();
        let findings = findings.ok_or_else(|| Error::failed("a worker's finding cannot be read"))?;
        Ok(with_transport(sum_up(findings)?, &pool.finish(None).unwrap_or_default()))
    }
}

/// A job with a network for its context is a share of a batch, and one without is an experiment.
pub const WORKER_SKILLS: Skills<SharedNetwork> = Skills {
    read_context: SharedNetwork::read,
    run: |network, job| match network {
        Some(network) => network.run(job),
        None => Some(encode(&decode::<Experiment>(job)?.run())),
    },
};

/// Adds what the broker really carried.
fn with_transport(mut outcome: Outcome, moved: &Moved) -> Outcome {
    let note =
        format!("{} from this process; {}", counted(moved.frames_sent, "frame"), counted(moved.restarts, "restart"));
    outcome.card("Sent to the broker", bytes(moved.bytes_sent as f64), note);
    outcome.add(json!({ "transport": moved }));
    outcome
}
