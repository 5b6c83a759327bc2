//! The roles as tokio tasks. A role has one task that takes the orders for a batch, and one task on each thread that runs
//! its blocks of rollouts there.
//!
//! A task returns `None` if a channel that it needs has closed, or if its job is cancelled. If the simulator fails, the
//! grid reports that, and the agents' tasks wait until they are dropped.

use std::ops::Range;
use std::sync::Arc;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};
use tokio::task::spawn_local;

use super::engine::ControllerFactory;
use super::lockstep::{self, AgentBlock, AgentPort, GridBlock, GridPort};
use super::roles::{AgentLog, AgentState};
use super::threads::{Assignments, Batch, RoleTask, WorkQueue, add_queue, share_out};
use super::trace::SharedRowSink;
use crate::agent::Agent;
use crate::error::Result;
use crate::grid::{BlockResult, Grid};
use crate::interrupt::Scope;
use crate::network::LinkSpec;
use crate::protocol::{Order, Plan, Report};

/// The task that takes the coordinator's orders for one agent.
pub struct AgentTask {
    pub state: AgentState,
    pub controller: Option<ControllerFactory>,
    /// There is one queue for each thread.
    pub queues: Vec<WorkQueue<AgentAssignment, AgentLog>>,
    pub readings: UnboundedReceiver<Vec<f64>>,
}

impl AgentTask {
    pub async fn run(&mut self, batch: &Batch, order: Option<Order>) -> Option<Report> {
        let agent = &mut self.state.agent;
        Arc::make_mut(agent).follow(order, &batch.plan);
        let assignment = |blocks: &Vec<_>| AgentAssignment {
            agent: agent.clone(),
            controller: self.controller.clone(),
            plan: batch.plan.clone(),
            blocks: blocks.clone(),
        };
        let logs = share_out(&self.queues, batch.shares.iter().map(assignment)).await?;
        Some(self.state.report(logs, self.readings.recv().await?))
    }
}

/// An agent's share of a batch on one thread.
pub struct AgentAssignment {
    pub agent: Arc<Agent>,
    pub controller: Option<ControllerFactory>,
    pub plan: Arc<Plan>,
    pub blocks: Vec<Range<usize>>,
}

/// An agent's task on one thread.
pub fn run_agent_assignments(
    mut assignments: Assignments<AgentAssignment, AgentLog>,
    port: AgentPort,
    link_specs: Vec<Arc<LinkSpec>>,
) -> RoleTask {
    Box::pin(async move {
        loop {
            let (AgentAssignment { agent, controller, plan, blocks }, done) = assignments.recv().await?;
            let mut log = AgentLog::default();
            for rollouts in blocks {
                let mut block = AgentBlock::new(&agent, &link_specs, &plan, &rollouts);
                block.feedback_loop.controller =
                    controller.as_ref().map(|make| make(agent.layout().index, rollouts.len()));
                // No frame of the next tick can come early, since the grid waits for this agent's command.
                for tick in 0..plan.ticks() {
                    port.sensor.wait_for(1).await;
                    block.send_state(&port, tick);
                    port.states.wait_for(port.incoming_links).await;
                    block.receive_states(&port, tick);
                    block.send_command(&port);
                }
                block.finish(&mut log);
            }
            done.send(log).ok()?;
        }
    })
}

pub type BlockResults = Result<Vec<BlockResult>>;

/// The task that takes each batch for the grid.
pub struct GridTask {
    pub grid: Grid,
    /// There is one queue for each thread.
    pub queues: Vec<WorkQueue<GridAssignment, BlockResults>>,
    /// Each agent gets the readings of its own meters through one of these.
    pub meters: Vec<UnboundedSender<Vec<f64>>>,
}

impl GridTask {
    pub async fn run(&mut self, batch: &Batch, trace: Option<SharedRowSink>) -> Option<Result<()>> {
        let assignment = |blocks: &Vec<_>| GridAssignment {
            grid: self.grid.clone(),
            plan: batch.plan.clone(),
            blocks: blocks.clone(),
            trace: trace.clone(),
            scope: batch.scope.clone(),
        };
        let shares = share_out(&self.queues, batch.shares.iter().map(assignment)).await?;
        let results = match shares.into_iter().collect::<Result<Vec<_>>>() {
            Ok(shares) => shares.into_iter().flatten().collect(),
            Err(failure) => return Some(Err(failure)),
        };
        for (meter, readings) in self.meters.iter().zip(self.grid.finish(&batch.plan, results)) {
            meter.send(readings).ok()?;
        }
        Some(Ok(()))
    }
}

/// The grid's share of a batch on one thread.
pub struct GridAssignment {
    pub grid: Grid,
    pub plan: Arc<Plan>,
    pub blocks: Vec<Range<usize>>,
    pub trace: Option<SharedRowSink>,
    pub scope: Scope,
}

/// The grid's task on one thread.
pub fn run_grid_assignments(mut assignments: Assignments<GridAssignment, BlockResults>, port: GridPort) -> RoleTask {
    Box::pin(async move {
        loop {
            let (assignment, done) = assignments.recv().await?;
            done.send(assignment.run(&port).await.transpose()?).ok()?;
        }
    })
}

impl GridAssignment {
    async fn run(self, port: &GridPort) -> Result<Option<Vec<BlockResult>>> {
        let mut results = Vec::new();
        for rollouts in self.blocks {
            let mut block = GridBlock::new(&self.grid, &self.plan, &rollouts, self.trace.is_some())?;
            while !block.plant.is_done() {
                if self.scope.is_cancelled() {
                    return Ok(None);
                }
                let tick = block.plant.tick();
                block.measure(port);
                port.commands.wait_for(port.sensors.len()).await;
                block.step(port)?;
                if let Some(trace) = self.trace.as_ref().filter(|_| !block.signals.is_empty())
                    && let Ok(mut trace) = trace.lock()
                {
                    trace.add(rollouts.start, tick, &block.signals);
                }
            }
            results.push(block.plant.finish());
        }
        Ok(Some(results))
    }
}

/// Each role's queues, one for each thread.
pub struct RoleQueues {
    pub grid: Vec<WorkQueue<GridAssignment, BlockResults>>,
    pub agents: Vec<Vec<WorkQueue<AgentAssignment, AgentLog>>>,
}

impl RoleQueues {
    pub fn new(agents: usize) -> Self {
        Self { grid: Vec::new(), agents: vec![Vec::new(); agents] }
    }

    /// Adds the queues of one more thread. The function that is returned spawns their tasks, on the thread that calls
    /// it.
    pub fn add_thread(&mut self, link_specs: &[Vec<Arc<LinkSpec>>]) -> impl FnOnce() + Send + use<> {
        let (grid_assignments, link_specs) = (add_queue(&mut self.grid), link_specs.to_vec());
        let agent_assignments: Vec<_> = self.agents.iter_mut().map(add_queue).collect();
        move || {
            let (grid_port, agent_ports) = lockstep::connect(&link_specs);
            spawn_local(run_grid_assignments(grid_assignments, grid_port));
            for ((assignments, port), link_specs) in agent_assignments.into_iter().zip(agent_ports).zip(link_specs) {
                spawn_local(run_agent_assignments(assignments, port, link_specs));
            }
        }
    }
}
