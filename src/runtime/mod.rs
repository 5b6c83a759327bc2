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
use crate::network::{Coordination, Graph, Kind, Route, Traffic, Wire, down_times};
use crate::protocol::{Order, Plan, Report};
use crate::scenario::{Fault, Gain, Scenario, Tick};
use agent_task::{AgentTask, Command, Tally};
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

impl Engine {
    pub fn new(seed: u64, threads: usize) -> Self {
        Self { seed, threads }
    }
}

enum Reply {
    Report(usize, Report),
    Traffic(usize, Tally),
    Broken,
}

/// A launched network of agents around a grid.
pub struct Runtime {
    agents: Vec<UnboundedSender<Command>>,
    grid: UnboundedSender<(Arc<Batch>, Option<SharedTrace>)>,
    replies: UnboundedReceiver<Reply>,
    /// Each agent's outgoing links.
    wires: Vec<Vec<Arc<Wire>>>,
    coordination: Coordination,
    spent: Traffic,
    threads: Threads,
}

impl Runtime {
    pub fn launch(scenario: &Scenario, gain: &Gain, faults: &[Fault], engine: &Engine) -> Result<Self> {
        let threads = Threads::start(engine.threads)?;
        let faults: Vec<_> = faults.iter().cloned().map(Arc::new).collect();
        let graph = Graph::new(scenario, &faults, engine.seed);
        let wires: Vec<_> = (0..gain.rows.len()).map(|agent| graph.outgoing(agent)).collect();
        let (grid_ports, agent_ports) = wiring::connect(&wires, threads.count());
        let (reply, replies) = unbounded_channel();
        let (mut agents, mut meters) = (Vec::new(), Vec::new());
        for (index, (wires, ports)) in wires.iter().cloned().zip(agent_ports).enumerate() {
            let ((command, commands), (meter, readings)) = (unbounded_channel(), unbounded_channel());
            let agent = Agent::new(
                Layout::new(scenario, index, down_times(&faults, index)),
                gain.rows[index].clone(),
                engine.seed,
            );
            let task = AgentTask::new(index, agent, wires, ports, readings);
            threads.supervise(task.serve(commands, reply.clone()), reply.clone());
            agents.push(command);
            meters.push(meter);
        }
        let (grid, batches) = unbounded_channel();
        let task = GridTask { grid: Grid::new(scenario, engine.seed), ports: grid_ports, meters };
        threads.supervise(task.serve(batches), reply);
        let coordination = Coordination::new(agents.len(), &faults, scenario.policy.header, engine.seed);
        Ok(Self { agents, grid, replies, wires, coordination, spent: Traffic::default(), threads })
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
        let tallies =
            self.gather(|reply| if let Reply::Traffic(agent, tally) = reply { Some((agent, tally)) } else { None })?;
        let route = |(wire, counts): (&Arc<Wire>, &crate::network::Counts)| {
            let mut counts = counts.clone();
            counts.age = tallies[wire.to].ages.get(wire.port).cloned().unwrap_or_default();
            Route { from: Some(wire.from), to: Some(wire.to), kind: Kind::State, counts }
        };
        let states =
            self.wires.iter().zip(&tallies).flat_map(|(wires, tally)| wires.iter().zip(&tally.outgoing)).map(route);
        Ok(Traffic { routes: states.chain(self.coordination.routes()).collect(), ..self.spent })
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

fn broken() -> Error {
    Error::failed("a task of the simulation ended unexpectedly")
}
