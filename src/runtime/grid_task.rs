//! The grid's tasks. Each returns `None` if a channel that it needs has closed, or if its job is cancelled.
//! Within that is the simulator's own failure, after which the agents' tasks wait for ever.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::sync::mpsc::UnboundedSender;

use super::backend::SharedTrace;
use super::threads::{Assignments, Batch, RoleTask, WorkQueue, share_out};
use super::wiring::GridPort;
use crate::error::Result;
use crate::grid::{BlockResult, Grid};
use crate::interrupt::Scope;
use crate::protocol::Plan;

pub type BlockResults = Result<Vec<BlockResult>>;

/// The grid's share of a batch on one thread.
pub struct GridAssignment {
    pub grid: Grid,
    pub plan: Arc<Plan>,
    pub blocks: Vec<Range<usize>>,
    pub trace: Option<SharedTrace>,
    pub scope: Scope,
}

pub struct GridTask {
    pub grid: Grid,
    /// One for each thread.
    pub queues: Vec<WorkQueue<GridAssignment, BlockResults>>,
    /// To each agent, its own meters' readings.
    pub meters: Vec<UnboundedSender<Vec<f64>>>,
}

impl GridTask {
    pub async fn run(&mut self, batch: &Batch, mut trace: Option<SharedTrace>) -> Option<Result<()>> {
        let assignment = |blocks: &Vec<_>| GridAssignment {
            grid: self.grid.clone(),
            plan: batch.plan.clone(),
            blocks: blocks.clone(),
            trace: trace.take(),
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

/// The grid's task on one thread.
pub fn run_assignments(mut assignments: Assignments<GridAssignment, BlockResults>, mut port: GridPort) -> RoleTask {
    Box::pin(async move {
        loop {
            let (assignment, done) = assignments.recv().await?;
            done.send(assignment.work(&mut port).await.transpose()?).ok()?;
        }
    })
}

impl GridAssignment {
    async fn work(mut self, port: &mut GridPort) -> Result<Option<Vec<BlockResult>>> {
        let (mut results, mut signals) = (Vec::new(), Vec::new());
        for rollouts in self.blocks {
            let mut block = self.grid.block(&self.plan, rollouts)?;
            let trace = self.trace.take();
            while !block.is_done() {
                if self.scope.is_cancelled() {
                    return Ok(None);
                }
                block.switch_lines();
                for (agent, sensor) in port.sensors.iter().enumerate() {
                    sensor.send(block.measure(agent));
                }
                port.controls.receive(port.sensors.len(), |(agent, control)| block.actuate(agent, control)).await;
                block.step(trace.is_some().then_some((&mut signals, 1)))?;
                // No other task writes it, so it needs no atomic addition.
                port.ticks.store(port.ticks.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
                if let Some(Ok(mut trace)) = trace.as_ref().map(|trace| trace.lock()) {
                    trace.tick(&signals);
                }
            }
            results.push(block.finish());
        }
        Ok(Some(results))
    }
}
