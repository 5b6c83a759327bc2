//! The driver that runs the grid and each agent as a tokio task. The tasks of a share stay on one thread, so that its
//! blocks stay on one core, and threads never meet within a tick.

use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::runtime::{Builder, LocalOptions};
use tokio::task::JoinSet;

use super::lockstep::{self, AgentBlock, AgentPort, GridBlock, GridPort};
use super::roles::{AgentLog, RoleStates, ShareResult};
use super::trace::RowSink;
use super::user_controller::ControllerFactory;
use crate::agent::Agent;
use crate::error::{Error, Result};
use crate::grid::{BlockResult, Grid};
use crate::interrupt::{self, Scope};
use crate::network::LinkSpec;
use crate::numeric::PACK;
use crate::protocol::Plan;

/// Tasks are boxed, since tokio compiles much code for each type of task.
pub type Task<T> = Pin<Box<dyn Future<Output = T>>>;

/// The blocks of a batch that one thread runs, one after another.
#[derive(Clone, Serialize, Deserialize)]
pub struct Share {
    pub plan: Arc<Plan>,
    pub blocks: Vec<Range<usize>>,
}

enum Finished {
    Grid(Result<Vec<BlockResult>>),
    Agent(usize, AgentLog),
}

impl Share {
    /// Divides the `rollouts` among at most so many `threads`. A block has one lane if `lanes` is one, and whole packs
    /// otherwise. The first thread gets `spared` packs fewer than the others.
    pub fn divide(plan: &Arc<Plan>, rollouts: Range<usize>, threads: usize, lanes: usize, spared: usize) -> Vec<Self> {
        let blocks = |share: Range<usize>| match lanes {
            1 => share.map(|rollout| rollout..rollout + 1).collect(),
            _ => split(share.clone(), share.len().div_ceil(lanes), 0),
        };
        Vec::from_iter(
            split(rollouts, threads, spared)
                .into_iter()
                .map(|share| Self { plan: plan.clone(), blocks: blocks(share) }),
        )
    }

    /// Runs the grid and all agents on this thread.
    pub fn run(
        self,
        roles: Arc<RoleStates>,
        controller: Option<ControllerFactory>,
        sink: Option<Box<RowSink<'static>>>,
        scope: Scope,
    ) -> Result<ShareResult> {
        // The runtime has no sockets or timers to look after between its tasks.
        let runtime = Builder::new_current_thread().event_interval(u32::MAX).build_local(LocalOptions::default());
        let runtime = runtime.map_err(|cause| Error::failed(format!("cannot start the tasks: {cause}")))?;
        let (grid_port, agent_ports) = lockstep::connect(&roles.link_specs);
        let logs = Vec::from_iter(agent_ports.iter().map(|_| AgentLog::default()));
        let mut result = ShareResult { blocks: Vec::new(), logs };
        runtime.block_on(async {
            let mut tasks = JoinSet::new();
            let mut spawn = |task: Task<Finished>| tasks.spawn_local(task);
            for (index, port) in agent_ports.into_iter().enumerate() {
                let (share, roles, controller) = (self.clone(), roles.clone(), controller.clone());
                spawn(Box::pin(async move {
                    let agent = &roles.agents[index].agent;
                    Finished::Agent(index, share.run_agent(agent, &roles.link_specs[index], controller, port).await)
                }));
            }
            spawn(Box::pin(async move { Finished::Grid(self.run_grid(&roles.grid, sink, scope, grid_port).await) }));
            // After a failure, the other tasks wait for frames until they are dropped.
            while let Some(finished) = tasks.join_next().await {
                match finished.map_err(|_| broken_task())? {
                    Finished::Grid(blocks) => result.blocks = blocks?,
                    Finished::Agent(index, log) => result.logs[index] = log,
                }
            }
            Ok(result)
        })
    }

    pub async fn run_agent(
        &self,
        agent: &Agent,
        link_specs: &[Arc<LinkSpec>],
        controller: Option<ControllerFactory>,
        port: AgentPort,
    ) -> AgentLog {
        let mut log = AgentLog::default();
        for rollouts in &self.blocks {
            let mut block = AgentBlock::new(agent, link_specs, &self.plan, rollouts);
            block.feedback_loop.controller = controller.as_ref().map(|make| make(agent.layout().index, rollouts.len()));
            // No frame of the next tick can come early, since the grid waits for this agent's command.
            for tick in 0..self.plan.ticks() {
                port.sensor.wait_for(1).await;
                block.send_state(&port, tick);
                port.states.wait_for(port.incoming_links).await;
                block.receive_states(&port, tick);
                block.send_command(&port);
            }
            block.finish(&mut log);
        }
        log
    }

    pub async fn run_grid(
        &self,
        grid: &Grid,
        mut sink: Option<Box<RowSink<'_>>>,
        scope: Scope,
        port: GridPort,
    ) -> Result<Vec<BlockResult>> {
        let mut results = Vec::new();
        for rollouts in &self.blocks {
            let mut block = GridBlock::new(grid, &self.plan, rollouts, sink.is_some())?;
            while !block.plant.is_done() {
                if scope.is_cancelled() {
                    return Err(interrupt::interrupted());
                }
                let tick = block.plant.tick();
                block.measure(&port);
                port.commands.wait_for(port.sensors.len()).await;
                block.step(&port)?;
                if let Some(sink) = sink.as_mut().filter(|_| !block.signals.is_empty()) {
                    sink(rollouts.start, tick, &block.signals);
                }
            }
            results.push(block.plant.finish());
        }
        Ok(results)
    }
}

pub fn broken_task() -> Error {
    Error::failed("a task of the simulation ended unexpectedly")
}

/// Splits the `rollouts` into at most so many `parts` of whole packs. They have nearly one length, but the first is
/// shorter by `spared` packs.
fn split(rollouts: Range<usize>, parts: usize, spared: usize) -> Vec<Range<usize>> {
    let packs = rollouts.len().div_ceil(PACK);
    let edge = |part: usize| match part {
        0 => rollouts.start,
        _ => rollouts.end.min(rollouts.start + ((packs + spared) * part / parts).saturating_sub(spared).max(1) * PACK),
    };
    (0..parts).map(|part| edge(part)..edge(part + 1)).filter(|range| !range.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_split_covers_each_rollout_once_in_whole_packs() {
        assert_eq!(split(0..100, 2, 1), [0..48, 48..100]);
        for (count, parts, spared) in (0..300).flat_map(|count| (1..9).map(move |parts| (count, parts, count % 4))) {
            let runs = split(16..16 + count, parts, spared);
            assert!(runs.len() <= parts && runs.iter().all(|run| run.start % PACK == 0));
            assert!(runs.into_iter().flatten().eq(16..16 + count));
        }
    }
}
