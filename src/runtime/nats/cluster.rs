//! The coordinator's handle on the nodes of a run.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use super::broker::Broker;
use super::bus::{Bus, ClientKind};
use super::node::{self, NodeConfig, fingerprint};
use super::packet::{AgentBrief, GridBrief, Role};
use super::supervisor::{BatchRequest, Supervisor, SupervisorRequest};
use super::timing::block_on;
use crate::error::{Error, Result};
use crate::input::NetworkFile;
use crate::interrupt::Scope;
use crate::model::Scenario;
use crate::network::LinkSpec;
use crate::protocol::{Order, Plan, Report};
use crate::runtime::backend::{Backend, Launch};
use crate::runtime::roles::SavedRoles;
use crate::runtime::trace::SharedCollector;
use crate::runtime::{Hosts, TransportCounts};

/// The supervisor has a thread of its own, so that its heartbeats go on while the coordinator computes.
pub struct Cluster {
    requests: UnboundedSender<SupervisorRequest>,
    /// The text from which the grid's node builds the plant.
    network: Arc<str>,
    threads: Mutex<Vec<JoinHandle<Result<TransportCounts>>>>,
}

impl Cluster {
    /// Each of `nodes` is hosted in this process too, on a connection of its own.
    pub fn start(broker: &Broker, file: &NetworkFile, nodes: Vec<Vec<Role>>) -> Result<Self> {
        let scenario = &file.scenario;
        let (requests, inbox) = unbounded_channel();
        let (connected, connection) = mpsc::channel();
        let roles = Self::roles(scenario);
        let network = fingerprint(scenario);
        let own = broker.clone();
        let known: HashSet<&Role> = roles.iter().collect();
        if let Some(stranger) = nodes.iter().flatten().find(|role| !known.contains(role)) {
            return Err(Error::input(format!("the network has no {stranger}")).help("check --agents"));
        }
        let spawn = |task: Box<dyn FnOnce() -> Result<TransportCounts> + Send>| {
            let scope = Scope::current();
            std::thread::Builder::new()
                .spawn(move || scope.enter(task))
                .map_err(|cause| Error::failed(format!("cannot start a thread: {cause}")))
        };
        let supervisor = spawn(Box::new(move || {
            block_on(async {
                let bus = Bus::connect(&own, ClientKind::Node).await?;
                connected.send(()).ok();
                Supervisor::new(bus, own.timeout, roles, network).serve(inbox).await
            })
        }))?;
        if connection.recv().is_err() {
            return Err(supervisor.join().ok().and_then(Result::err).unwrap_or_else(lost));
        }
        let mut threads = vec![supervisor];
        for roles in nodes {
            let broker = broker.clone();
            let config = NodeConfig { roles, network: None, stay: false, permit: file.permit() };
            threads.push(spawn(Box::new(move || node::serve(&broker, &config)))?);
        }
        Ok(Self { requests, network: file.to_toml().into(), threads: threads.into() })
    }

    /// The roles of a network: its agents, and then the grid.
    pub fn roles(scenario: &Scenario) -> Vec<Role> {
        scenario.structure.names.all().iter().map(|name| Role::agent(name)).chain([Role::grid()]).collect()
    }
}

fn lost() -> Error {
    Error::failed("the connection to the nodes has ended")
}

/// One launch of the network on a cluster.
struct ClusterBackend {
    requests: UnboundedSender<SupervisorRequest>,
    /// Each agent has the roles that it hears, and its outgoing links.
    hears: Vec<Vec<Role>>,
    link_specs: Vec<Vec<(Role, Arc<LinkSpec>)>>,
    network: Arc<str>,
    faults: Vec<usize>,
    seed: u64,
    saved: SavedRoles,
}

impl Hosts for Cluster {
    fn finish(&self, failure: Option<&Error>) -> Option<TransportCounts> {
        self.requests.send(SupervisorRequest::End(failure.map(|error| error.message().into()))).ok();
        let threads = self.threads.lock().map(|mut threads| std::mem::take(&mut *threads)).unwrap_or_default();
        let mut total = TransportCounts::default();
        // After a failure, a node of this process may never hear of the end.
        for thread in threads.into_iter().take(if failure.is_some() { 1 } else { usize::MAX }) {
            total += thread.join().ok().and_then(Result::ok).unwrap_or_default();
        }
        Some(total)
    }

    fn launch(self: Arc<Self>, launch: Launch) -> Result<Box<dyn Backend>> {
        let Launch { scenario, faults, link_specs, saved, seed } = launch;
        let role = |&agent: &usize| Role::agent(scenario.structure.name(agent));
        let hears = scenario.structure.subsystems.iter().map(|subsystem| subsystem.hears.iter().map(role).collect());
        let with_receiver = |spec: &Arc<LinkSpec>| (role(&spec.to), spec.clone());
        Ok(Box::new(ClusterBackend {
            requests: self.requests.clone(),
            hears: hears.collect(),
            link_specs: link_specs.iter().map(|outgoing| outgoing.iter().map(with_receiver).collect()).collect(),
            network: self.network.clone(),
            faults: faults.iter().map(|fault| fault.number).collect(),
            seed,
            saved,
        }))
    }
}

impl Backend for ClusterBackend {
    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedCollector>) -> Result<Vec<Report>> {
        let brief = |(agent, order): (usize, _)| AgentBrief {
            plan: plan.clone(),
            order,
            saved: self.saved.agents[agent].clone(),
            hears: self.hears[agent].clone(),
            link_specs: self.link_specs[agent].clone(),
        };
        let agents = orders.into_iter().enumerate().map(brief).collect();
        let grid = GridBrief {
            plan,
            network: Some(self.network.clone()),
            faults: self.faults.clone(),
            seed: self.seed,
            saved: self.saved.grid.clone(),
            traced: trace.is_some(),
        };
        let (reply, answer) = mpsc::channel();
        self.requests
            .send(SupervisorRequest::Run(Box::new(BatchRequest { agents, grid, trace, reply })))
            .map_err(|_| lost())?;
        let (mut reports, mut agents): (Vec<_>, Vec<_>) = answer.recv().map_err(|_| lost())??.into_iter().unzip();
        reports.pop();
        self.saved = SavedRoles { grid: agents.pop().unwrap_or_default(), agents };
        Ok(reports)
    }

    fn save(&mut self) -> Result<SavedRoles> {
        Ok(self.saved.clone())
    }
}
