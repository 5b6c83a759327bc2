//! One single-threaded tokio runtime for each thread, so that a block's tasks stay on one core.

use std::ops::Range;

use tokio::runtime::{Builder, Handle};
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;

use super::Reply;
use crate::error::{Error, Result};
use crate::lanes::{MOST_LANES, PACK};
use crate::protocol::Plan;

/// A plan, shared out among threads.
pub struct Batch {
    pub plan: std::sync::Arc<Plan>,
    /// For each thread in use, the blocks of rollouts that it runs one after another.
    pub shares: Vec<(Handle, Vec<Range<usize>>)>,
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

    pub fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.home.block_on(future)
    }

    /// Starts a lasting task. If it breaks, that is reported, so that nobody waits for it.
    pub fn supervise(&self, task: impl Future<Output = Option<()>> + Send + 'static, reply: UnboundedSender<Reply>) {
        let task = self.home.spawn(task);
        self.home.spawn(async move {
            if !matches!(task.await, Ok(Some(()))) {
                reply.send(Reply::Broken).ok();
            }
        });
    }

    pub fn share_out(&self, plan: Plan) -> Batch {
        let shares = split(0..plan.rollouts, self.count()).into_iter().zip(&self.handles);
        let shares =
            shares.map(|(share, handle)| (handle.clone(), split(share.clone(), share.len().div_ceil(MOST_LANES))));
        Batch { shares: shares.collect(), plan: plan.into() }
    }
}

/// At most `parts` runs of whole packs, of nearly one length.
fn split(rollouts: Range<usize>, parts: usize) -> Vec<Range<usize>> {
    let packs = rollouts.len().div_ceil(PACK);
    let edge = |part: usize| rollouts.end.min(rollouts.start + (packs * part).div_ceil(parts) * PACK);
    (0..parts).map(|part| edge(part)..edge(part + 1)).filter(|range| !range.is_empty()).collect()
}
