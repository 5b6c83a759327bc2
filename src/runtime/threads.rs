//! One single-threaded tokio runtime for each thread, so that a block's tasks stay on one core.

use std::ops::Range;

use tokio::runtime::{Builder, Handle};
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;

use crate::error::{Error, Result};
use crate::lanes::{MOST_LANES, PACK};
use crate::protocol::Plan;
use crate::scenario::Tick;

/// A plan, shared out among threads.
pub struct Batch {
    pub plan: std::sync::Arc<Plan>,
    /// For each thread in use, the blocks of rollouts that it runs one after another.
    pub shares: Vec<(Handle, Vec<Range<usize>>)>,
}

impl Batch {
    pub fn new(plan: Plan, threads: &[Handle]) -> Self {
        let shares = split(0..plan.rollouts, threads.len()).into_iter().zip(threads);
        let shares =
            shares.map(|(share, thread)| (thread.clone(), split(share.clone(), share.len().div_ceil(MOST_LANES))));
        Self { shares: shares.collect(), plan: plan.into() }
    }

    /// The lanes and the tick of the first thread's frame with this number.
    pub fn position(&self, frame: u64) -> Option<(usize, Tick)> {
        let ticks = u64::from(self.plan.ticks());
        Some((self.shares.first()?.1.get(frame.checked_div(ticks)? as usize)?.len(), (frame % ticks) as Tick))
    }
}

pub struct Threads {
    /// The caller's thread, which also runs the lasting tasks.
    home: tokio::runtime::Runtime,
    handles: Vec<Handle>,
    /// Dropping one ends its thread.
    _stops: Vec<oneshot::Sender<()>>,
}

impl Threads {
    pub fn start(count: usize) -> Result<Self> {
        let failed = |cause| Error::failed(format!("cannot start a thread: {cause}")).help("lower --threads");
        let home = Builder::new_current_thread().build().map_err(failed)?;
        let (mut handles, mut stops) = (vec![home.handle().clone()], Vec::new());
        for _ in 1..count {
            let runtime = Builder::new_current_thread().build().map_err(failed)?;
            let (stop, stopped) = oneshot::channel();
            handles.push(runtime.handle().clone());
            stops.push(stop);
            std::thread::Builder::new().spawn(move || runtime.block_on(stopped)).map_err(failed)?;
        }
        Ok(Self { home, handles, _stops: stops })
    }

    pub fn count(&self) -> usize {
        self.handles.len()
    }

    pub fn handles(&self) -> &[Handle] {
        &self.handles
    }

    pub fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.home.block_on(future)
    }

    /// Starts a lasting task. If it breaks, `None` is sent, so that nobody waits for it.
    pub fn supervise<T: Send + 'static>(
        &self,
        task: impl Future<Output = Option<()>> + Send + 'static,
        reply: UnboundedSender<Option<T>>,
    ) {
        let task = self.home.spawn(task);
        self.home.spawn(async move {
            if !matches!(task.await, Ok(Some(()))) {
                reply.send(None).ok();
            }
        });
    }
}

/// At most `parts` runs of whole packs, of nearly one length.
fn split(rollouts: Range<usize>, parts: usize) -> Vec<Range<usize>> {
    let packs = rollouts.len().div_ceil(PACK);
    let edge = |part: usize| rollouts.end.min(rollouts.start + (packs * part).div_ceil(parts) * PACK);
    (0..parts).map(|part| edge(part)..edge(part + 1)).filter(|range| !range.is_empty()).collect()
}
