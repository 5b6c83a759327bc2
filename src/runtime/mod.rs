//! Drives the agents and the grid as tokio tasks that share nothing but channels, in this process or
//! across hosts.
//!
//! A batch of rollouts is a pure function of what the roles had saved before it. So a batch that a
//! lost frame or a dead process broke off can be run again, and a checkpoint gives the same result.

mod agent_task;
mod grid_task;
mod local;
mod mailbox;
pub mod nats;
mod stepper;
mod threads;
mod wiring;

use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use crate::agent::law::Factory;
use crate::agent::{Agent, Layout};
use crate::coordinator::Team;
use crate::error::{Error, Result};
use crate::network::{Coordination, Counts, Graph, Kind, Route, Tally, Traffic, Wire, down_times};
use crate::protocol::{Order, Plan, Report, encode};
use crate::scenario::{Fault, Gain, Scenario, Tick};
use agent_task::AgentState;
use local::Local;
use nats::{Cluster, Remote};
pub use stepper::Stepper;

const MOST_MEMORY: f64 = 16e9;

/// Receives [x; u; w] for each tick of the first rollout.
pub trait Trace: Send {
    fn tick(&mut self, signals: &[f64]);
}

pub type SharedTrace = Arc<Mutex<dyn Trace>>;

/// How a job is run. Of these, only the seed changes its result.
#[derive(Clone)]
pub struct Engine {
    pub seed: u64,
    pub threads: usize,
    /// The nodes that host the grid and the agents, if this process does not.
    pub cluster: Option<Arc<Cluster>>,
    /// The user's own control laws, in place of the rows.
    pub controllers: Option<Factory>,
}

impl Engine {
    /// The threads to use unless the user says otherwise.
    pub fn cores() -> usize {
        std::thread::available_parallelism().map_or(1, usize::from)
    }

    pub fn new(seed: u64, threads: usize) -> Self {
        Self { seed, threads, cluster: None, controllers: None }
    }
}

/// What the grid and each agent remember between batches, encoded. The coordinator never reads it.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Saved {
    grid: Vec<u8>,
    agents: Vec<Vec<u8>>,
}

/// All that a runtime needs in order to go on.
#[derive(Clone, Serialize, Deserialize)]
pub struct Snapshot {
    saved: Saved,
    tally: Tally,
    rollouts: u64,
    ticks: u64,
}

/// Where the grid and the agents are.
trait Backend {
    /// An agent with no order runs its row as it is.
    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedTrace>) -> Result<Vec<Report>>;

    fn save(&mut self) -> Result<Saved>;
}

/// A launched network of agents around a grid.
pub struct Runtime {
    backend: Box<dyn Backend>,
    /// Each agent's outgoing links.
    wires: Vec<Vec<Arc<Wire>>>,
    coordination: Coordination,
    /// About what one rollout under way takes, in bytes.
    footprint: f64,
    rollouts: u64,
    ticks: u64,
}

impl Runtime {
    pub fn launch(scenario: &Scenario, gain: &Gain, faults: &[Fault], engine: &Engine) -> Result<Self> {
        let agent = |(index, row): (usize, &nalgebra::DMatrix<f64>)| {
            let layout = Layout::new(scenario, index, down_times(faults, index));
            encode(&AgentState::new(Agent::new(layout, row.clone(), engine.seed)))
        };
        let saved =
            Saved { grid: encode(&Vec::<Vec<f64>>::new()), agents: gain.rows.iter().enumerate().map(agent).collect() };
        Self::resume(
            scenario,
            Snapshot { saved, tally: Tally::new(gain.rows.len()), rollouts: 0, ticks: 0 },
            faults,
            engine,
        )
    }

    pub fn resume(scenario: &Scenario, snapshot: Snapshot, faults: &[Fault], engine: &Engine) -> Result<Self> {
        let (Snapshot { saved, tally, rollouts, ticks }, graph) = (snapshot, Graph::new(scenario, faults, engine.seed));
        let wires: Vec<_> = (0..scenario.structure.seats.len()).map(|agent| graph.outgoing(agent)).collect();
        if saved.agents.len() != wires.len() {
            return Err(misfit());
        }
        let backend: Box<dyn Backend> = match &engine.cluster {
            Some(cluster) => Box::new(Remote::new(cluster.clone(), scenario, &wires, saved, engine.seed)),
            None => Box::new(Local::launch(scenario, &wires, saved, engine)?),
        };
        let delay: f64 = faults.iter().map(|fault| fault.effect.longest_delay()).sum();
        let entries: usize = scenario.structure.seats.iter().flat_map(|seat| &seat.free).map(Vec::len).sum();
        let footprint = 8.0 * (scenario.plant.states() as f64 * (12.0 + delay) + 2.0 * entries as f64);
        Ok(Self {
            backend,
            wires,
            footprint,
            coordination: Coordination::new(tally, faults, scenario.policy.header, engine.seed),
            rollouts,
            ticks,
        })
    }

    pub fn snapshot(&mut self) -> Result<Snapshot> {
        Ok(Snapshot {
            saved: self.backend.save()?,
            tally: self.coordination.tally.clone(),
            rollouts: self.rollouts,
            ticks: self.ticks,
        })
    }

    /// Runs a batch with no coordinator: each agent keeps its row, and no order or report is counted.
    pub fn observe(&mut self, plan: Plan, trace: Option<SharedTrace>) -> Result<Vec<Report>> {
        self.run(plan, vec![None; self.wires.len()], trace)
    }

    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedTrace>) -> Result<Vec<Report>> {
        let needed = self.footprint * plan.rollouts.next_multiple_of(8) as f64;
        if needed > MOST_MEMORY {
            let message = format!(
                "this would need about {:.0} GB of memory, and the limit is {:.0}",
                needed / 1e9,
                MOST_MEMORY / 1e9
            );
            return Err(Error::input(message).help("use shorter delays, fewer links, or fewer --threads or --samples"));
        }
        self.rollouts += plan.rollouts as u64;
        self.ticks += plan.rollouts as u64 * u64::from(plan.ticks());
        self.backend.run(plan, orders, trace)
    }

    /// Everything sent since the launch.
    pub fn traffic(&mut self) -> Result<Traffic> {
        let counted = |saved: Vec<u8>| AgentState::restore(&saved).map(|state| (state.outgoing, state.ages));
        let counted = self.backend.save()?.agents.into_iter().map(counted).collect::<Result<Vec<_>>>()?;
        let route = |(index, wire): (usize, &Arc<Wire>)| {
            let age = counted[wire.to].1.get(wire.port).cloned().unwrap_or_default();
            let counts = Counts { age, ..counted[wire.from].0.get(index).cloned().unwrap_or_default() };
            Route { from: Some(wire.from), to: Some(wire.to), kind: Kind::State, counts }
        };
        let states = self.wires.iter().flat_map(|wires| wires.iter().enumerate()).map(route);
        Ok(Traffic {
            routes: states.chain(self.coordination.routes()).collect(),
            rollouts: self.rollouts,
            ticks: self.ticks,
        })
    }
}

impl Team for Runtime {
    fn exchange(&mut self, plan: Plan, orders: Vec<Order>, attempts: Option<Tick>) -> Result<Vec<Option<Report>>> {
        let (ticks, links) = (plan.ticks(), &mut self.coordination);
        let arrived = |(agent, order)| links.deliver(agent, Kind::Order, &order, attempts).then_some(order);
        let orders: Vec<Option<Order>> = orders.into_iter().enumerate().map(arrived).collect();
        let ordered: Vec<bool> = orders.iter().map(Option::is_some).collect();
        let (reports, links) = (self.run(plan, orders, None)?, &mut self.coordination);
        let arrived = |(agent, report): (usize, Report)| {
            (ordered[agent] && links.deliver(agent, Kind::Report, &report, attempts)).then_some(report)
        };
        let reports = reports.into_iter().enumerate().map(arrived).collect();
        self.coordination.end_round(ticks);
        Ok(reports)
    }
}

fn misfit() -> Error {
    Error::failed("what a role had saved does not fit the network")
}
