//! The flags that say where a job runs: on threads here, or across a broker.

use std::sync::Arc;
use std::time::Duration;

use clap::{Args, value_parser};
use serde_json::json;

use super::options::positive;
use super::output::progress_bar;
use crate::error::{Error, Result};
use crate::report::Outcome;
use crate::runtime::Engine;
use crate::runtime::nats::{self, Broker, Cluster, Role};
use crate::scenario::Scenario;
use crate::study::jobs::{Finding, Job, run_here};

/// A node may start before its broker. Anything else wants to know at once that there is none.
const QUICKLY: Duration = Duration::from_secs(2);
/// With --broker alone, the agents of a larger network share this many connections.
const MOST_NODES: usize = 16;

#[derive(Args)]
pub struct EngineOptions {
    /// The same seed gives the same result, on any number of threads or hosts
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    #[command(flatten)]
    pub threads: Threads,
}

#[derive(Args)]
pub struct Threads {
    /// How many threads run rollouts [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Many hosts")]
pub struct BrokerOptions {
    /// A NATS server, as in nats://localhost:4222. Credentials come from TIELINE_NATS_… variables
    #[arg(long, value_name = "URL")]
    broker: Option<String>,
    /// A name that keeps this run apart from others on the broker
    #[arg(long, value_name = "NAME", requires = "broker", value_parser = run_name)]
    run: Option<String>,
    /// Give up on a node or a broker that has been silent for this long
    #[arg(long, value_name = "S", default_value_t = 30.0, value_parser = positive)]
    timeout: f64,
    /// From `node`: the roles that the coordinator's process hosts as well.
    #[arg(skip)]
    pub hosted: Option<Vec<Role>>,
}

fn run_name(text: &str) -> std::result::Result<String, &'static str> {
    (1..=100).contains(&text.len()).then(|| text.into()).ok_or("give a name of 1 to 100 characters")
}

impl Threads {
    pub fn count(&self) -> usize {
        self.threads.map_or_else(Engine::cores, usize::from)
    }
}

impl EngineOptions {
    pub fn engine(&self) -> Engine {
        Engine::new(self.seed, self.threads.count())
    }
}

impl BrokerOptions {
    fn broker(&self, usual_run: String, patient: bool) -> Result<Option<Broker>> {
        let (run, timeout) =
            (self.run.clone().unwrap_or(usual_run), Duration::from_secs_f64(self.timeout.clamp(1.0, 1e8)));
        self.broker
            .as_deref()
            .map(|url| Broker::new(url, run, timeout, if patient { timeout } else { QUICKLY }))
            .transpose()
    }

    /// For a node or a worker.
    pub fn required(&self) -> Result<Broker> {
        self.broker("default".into(), true)?
            .ok_or_else(|| Error::input("no broker is given").help("add --broker nats://HOST:4222"))
    }

    /// Runs `job` on `engine`, or on nodes if there is a broker.
    pub fn conduct(
        &self,
        engine: Engine,
        scenario: &Scenario,
        job: impl FnOnce(&Engine) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let (broker, nodes) = match &self.hosted {
            Some(roles) => (Some(self.required()?), Vec::from_iter((!roles.is_empty()).then(|| roles.clone()))),
            None => {
                let roles = Cluster::roles(scenario);
                let nodes = roles.chunks(roles.len().div_ceil(MOST_NODES)).map(<[Role]>::to_vec).collect();
                (self.broker(format!("alone-{:x}", nats::incarnation()), false)?, nodes)
            }
        };
        let cluster = broker.map(|broker| Cluster::start(&broker, scenario, nodes).map(Arc::new)).transpose()?;
        let result = job(&Engine { cluster: cluster.clone(), ..engine });
        let moved = cluster.map(|cluster| cluster.finish(result.as_ref().err()));
        let mut outcome = result?;
        outcome.add(json!({ "seed": engine.seed }));
        outcome.add_transport(moved);
        Ok(outcome)
    }

    /// Runs `jobs` on threads here, or on workers if there is a broker, and has `sum_up` report on them.
    pub fn share_out(
        &self,
        engine: &Engine,
        jobs: &[Job],
        sum_up: impl FnOnce(Vec<Finding>) -> Result<Outcome>,
    ) -> Result<Outcome> {
        let bar = progress_bar("Running {bar:30} {pos}/{len}, {eta} left", jobs.len() as u64);
        let (findings, moved) = match self.broker("default".into(), false)? {
            Some(broker) => {
                nats::distribute(&broker, jobs, &|| bar.inc(1)).map(|(findings, moved)| (findings, Some(moved)))?
            }
            None => (run_here(jobs, engine.threads, &|| bar.inc(1)), None),
        };
        let mut outcome = sum_up(findings)?;
        outcome.add(json!({ "seed": engine.seed }));
        outcome.add_transport(moved);
        Ok(outcome)
    }
}
