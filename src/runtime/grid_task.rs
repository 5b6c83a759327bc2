//! The grid's tasks. Each returns `None` if a channel that it needs has closed.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::sync::mpsc::UnboundedSender;

use super::SharedTrace;
use super::threads::{Batch, Desk, Jobs, share_out};
use super::wiring::GridPort;
use crate::grid::{Ending, Grid};
use crate::protocol::Plan;

/// The grid's share of a batch on one thread.
pub struct Shift {
    grid: Grid,
    plan: Arc<Plan>,
    blocks: Vec<Range<usize>>,
    trace: Option<SharedTrace>,
}

pub struct GridTask {
    pub grid: Grid,
    /// One for each thread.
    pub desks: Vec<Desk<Shift, Vec<Ending>>>,
    /// To each agent, its own meters' readings.
    pub meters: Vec<UnboundedSender<Vec<f64>>>,
}

impl GridTask {
    pub async fn run(&mut self, batch: &Batch, mut trace: Option<SharedTrace>) -> Option<()> {
        let shift = |blocks: &Vec<_>| Shift {
            grid: self.grid.clone(),
            plan: batch.plan.clone(),
            blocks: blocks.clone(),
            trace: trace.take(),
        };
        let endings = share_out(&self.desks, batch.shares.iter().map(shift)).await?.into_iter().flatten().collect();
        for (meter, readings) in self.meters.iter().zip(self.grid.finish(&batch.plan, endings)) {
            meter.send(readings).ok()?;
        }
        Some(())
    }
}

/// The grid's task on one thread.
pub async fn work_shifts(mut shifts: Jobs<Shift, Vec<Ending>>, mut port: GridPort) -> Option<()> {
    loop {
        let (shift, done) = shifts.recv().await?;
        done.send(shift.work(&mut port).await?).ok()?;
    }
}

impl Shift {
    async fn work(mut self, port: &mut GridPort) -> Option<Vec<Ending>> {
        let (mut endings, mut signals) = (Vec::new(), Vec::new());
        for rollouts in self.blocks {
            let (mut block, trace) = (self.grid.block(&self.plan, rollouts), self.trace.take());
            while !block.is_done() {
                for (agent, sensor) in port.sensors.iter().enumerate() {
                    sensor.send(block.measure(agent));
                }
                port.controls.receive(port.sensors.len(), |(agent, control)| block.actuate(agent, control)).await;
                block.step(trace.is_some().then_some(&mut signals));
                // No other task writes it, so it needs no atomic addition.
                port.ticks.store(port.ticks.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
                if let Some(trace) = &trace {
                    trace.lock().ok()?.tick(&signals);
                }
            }
            endings.push(block.finish());
        }
        Some(endings)
    }
}
