//! Drives the agents and the grid as tokio tasks that share nothing but channels.
//!
//! Each role has one lasting task, which takes its orders. For a batch of rollouts it starts one
//! more task on each thread, so that the threads take separate blocks and never meet within a tick.

mod agent_task;
mod grid_task;
mod threads;
mod wiring;

use std::sync::{Arc, Mutex};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::agent::{Agent, Layout};
use crate::coordinator::Team;
use crate::error::{Error, Result};
use crate::grid::Grid;
use crate::network::{Counts, Graph, Kind, Route, Traffic};
use crate::protocol::{Order, Plan, Report, encoded_len};
use crate::scenario::{Fault, Gain, Scenario};
use agent_task::{AgentTask, Command};
use grid_task::GridTask;
use threads::{Batch, Threads};

/// Receives [x; u; w] for each tick of the first rollout.
pub trait Trace: Send {
    fn tick(&mut self, signals: &[f64]);
}

pub type SharedTrace = Arc<Mutex<dyn Trace>>;

/// How a job is run. Of these, only the seed changes its result.
#[derive(Clone, Debug)]
pub struct Engine {
    pub seed: u64,
    pub threads: usize,
}

enum Reply {
    Report(usize, Report),
    Traffic(usize, Vec<Route>),
    Broken,
}

/// A launched network of agents around a grid.
pub struct Runtime {
    agents: Vec<UnboundedSender<Command>>,
    grid: UnboundedSender<(Arc<Batch>, Option<SharedTrace>)>,
    replies: UnboundedReceiver<Reply>,
    /// For each agent, its orders and its reports.
    coordination: Vec<[Counts; 2]>,
    spent: Traffic,
    threads: Threads,
}

impl Runtime {
    pub fn launch(scenario: &Scenario, gain: &Gain, faults: &[Fault], engine: &Engine) -> Result<Self> {
        let threads = Threads::start(engine.threads)?;
        let graph = Graph::new(&scenario.structure, faults, engine.seed);
        let wires: Vec<_> = (0..gain.rows.len()).map(|agent| graph.outgoing(agent)).collect();
        let (grid_ports, agent_ports) = wiring::connect(&wires, threads.count());
        let (reply, replies) = unbounded_channel();
        let (mut agents, mut meters) = (Vec::new(), Vec::new());
        for (index, (wires, ports)) in wires.into_iter().zip(agent_ports).enumerate() {
            let ((command, commands), (meter, readings)) = (unbounded_channel(), unbounded_channel());
            let agent = Agent::new(Layout::new(scenario, index), gain.rows[index].clone(), engine.seed);
            let task = AgentTask::new(index, agent, wires, ports, readings);
            threads.supervise(task.serve(commands, reply.clone()), reply.clone());
            agents.push(command);
            meters.push(meter);
        }
        let (grid, batches) = unbounded_channel();
        let task = GridTask { grid: Grid::new(scenario, engine.seed), ports: grid_ports, meters };
        threads.supervise(task.serve(batches), reply);
        let coordination = vec![Default::default(); agents.len()];
        Ok(Self { agents, grid, replies, coordination, spent: Traffic::default(), threads })
    }

    /// Runs a batch with no coordinator: each agent keeps its row, and no order or report is counted.
    pub fn observe(&mut self, plan: Plan, trace: Option<SharedTrace>) -> Result<Vec<Report>> {
        self.run(plan, vec![None; self.agents.len()], trace)
    }

    fn run(&mut self, plan: Plan, orders: Vec<Option<Order>>, trace: Option<SharedTrace>) -> Result<Vec<Report>> {
        self.spent.rollouts += plan.rollouts as u64;
        self.spent.ticks += plan.rollouts as u64 * u64::from(plan.ticks());
        let batch = Arc::new(self.threads.share_out(plan));
        self.grid.send((batch.clone(), trace)).map_err(|_| broken())?;
        for (agent, order) in self.agents.iter().zip(orders) {
            agent.send(Command::Run(batch.clone(), order)).map_err(|_| broken())?;
        }
        self.gather(|reply| if let Reply::Report(agent, report) = reply { Some((agent, report)) } else { None })
    }

    /// One answer from each agent, in the agents' order.
    fn gather<T: Default>(&mut self, pick: impl Fn(Reply) -> Option<(usize, T)>) -> Result<Vec<T>> {
        let mut answers: Vec<T> = self.agents.iter().map(|_| T::default()).collect();
        self.threads.block_on(async {
            for _ in 0..answers.len() {
                let (agent, answer) = self.replies.recv().await.and_then(&pick).ok_or_else(broken)?;
                answers[agent] = answer;
            }
            Ok(answers)
        })
    }

    /// Everything sent since the launch.
    pub fn traffic(&mut self) -> Result<Traffic> {
        for agent in &self.agents {
            agent.send(Command::Count).map_err(|_| broken())?;
        }
        let routes =
            self.gather(|reply| if let Reply::Traffic(agent, routes) = reply { Some((agent, routes)) } else { None })?;
        let mut routes: Vec<_> = routes.into_iter().flatten().collect();
        for (agent, [orders, reports]) in self.coordination.iter().enumerate().filter(|(_, counts)| counts[0].sent > 0)
        {
            routes.push(Route { from: None, to: Some(agent), kind: Kind::Order, counts: orders.clone() });
            routes.push(Route { from: Some(agent), to: None, kind: Kind::Report, counts: reports.clone() });
        }
        Ok(Traffic { routes, ..self.spent })
    }
}

impl Team for Runtime {
    fn exchange(&mut self, plan: Plan, orders: Vec<Order>) -> Result<Vec<Report>> {
        let delivered = |bytes| Counts { sent: 1, delivered: 1, bytes, ..Counts::default() };
        for (counts, order) in self.coordination.iter_mut().zip(&orders) {
            counts[0] += &delivered(encoded_len(order));
        }
        let reports = self.run(plan, orders.into_iter().map(Some).collect(), None)?;
        for (counts, report) in self.coordination.iter_mut().zip(&reports) {
            counts[1] += &delivered(encoded_len(report));
        }
        Ok(reports)
    }
}

fn broken() -> Error {
    Error::failed("a task of the simulation ended unexpectedly")
}
