//! The grid's tasks. Each returns `None` if a channel that it needs has closed.

use std::sync::atomic::Ordering;

use tokio::sync::mpsc::UnboundedSender;
use tokio_util::task::AbortOnDropHandle;

use super::SharedTrace;
use super::threads::Batch;
use super::wiring::GridPort;
use crate::grid::{Block, Ending, Grid};
use crate::protocol::Frame;

pub struct GridTask {
    pub grid: Grid,
    /// One for each thread.
    pub ports: Vec<GridPort>,
    /// To each agent, its own meters' readings.
    pub meters: Vec<UnboundedSender<Vec<f64>>>,
}

impl GridTask {
    pub async fn run(&mut self, batch: &Batch, mut trace: Option<SharedTrace>) -> Option<()> {
        let mut tasks = Vec::new();
        for ((thread, share), port) in batch.shares.iter().zip(self.ports.drain(..batch.shares.len())) {
            let blocks = share.iter().map(|rollouts| self.grid.block(&batch.plan, rollouts.clone()));
            tasks.push(AbortOnDropHandle::new(thread.spawn(evolve(port, blocks.collect(), trace.take()))));
        }
        let mut endings = Vec::new();
        for (thread, task) in tasks.into_iter().enumerate() {
            let (port, ended) = task.await.ok()??;
            self.ports.insert(thread, port);
            endings.extend(ended);
        }
        for (meter, readings) in self.meters.iter().zip(self.grid.finish(&batch.plan, endings)) {
            meter.send(readings).ok()?;
        }
        Some(())
    }
}

async fn evolve(
    mut port: GridPort,
    blocks: Vec<Block>,
    mut trace: Option<SharedTrace>,
) -> Option<(GridPort, Vec<Ending>)> {
    let (mut endings, mut signals) = (Vec::new(), Vec::new());
    for mut block in blocks {
        let trace = trace.take();
        while !block.is_done() {
            for (agent, sensor) in port.sensors.iter().enumerate() {
                sensor.send(Frame::Measurement(block.measure(agent))).ok()?;
            }
            for _ in 0..port.sensors.len() {
                let (agent, control) = port.controls.recv().await?;
                block.actuate(agent, &control);
            }
            block.step(trace.is_some().then_some(&mut signals));
            port.ticks.fetch_add(1, Ordering::Relaxed);
            if let Some(trace) = &trace {
                trace.lock().ok()?.tick(&signals);
            }
        }
        endings.push(block.finish());
    }
    Some((port, endings))
}
