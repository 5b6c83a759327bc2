//! One single-threaded tokio runtime for each thread, so that a block's tasks stay on one core.

use std::ops::Range;
use std::pin::Pin;
use std::thread::JoinHandle;

use tokio::runtime::{Builder, LocalOptions, LocalRuntime};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;

use crate::error::{Error, Result};
use crate::interrupt::Scope;
use crate::model::Tick;
use crate::numeric::PACK;
use crate::protocol::Plan;

/// Following one rollout's trajectory takes about as long as running this many packs of rollouts.
const TRACE_PACKS: usize = 1;

/// A plan, shared out among threads.
pub struct Batch {
    pub plan: std::sync::Arc<Plan>,
    /// Each thread in use has a list of blocks of rollouts, which it runs one after another.
    pub shares: Vec<Vec<Range<usize>>>,
    pub scope: Scope,
}

impl Batch {
    /// Shares the plan out among the `threads`, in blocks of at most so many `lanes`.
    pub fn new(plan: Plan, threads: usize, lanes: usize, traced: bool) -> Self {
        let shares = shares(0..plan.rollouts, threads, lanes, if traced { TRACE_PACKS } else { 0 });
        Self { shares, plan: plan.into(), scope: Scope::current() }
    }

    /// The number of lanes and the tick of the frame with this number, on the first thread.
    pub fn position(&self, frame: u64) -> Option<(usize, Tick)> {
        let ticks = u64::from(self.plan.ticks());
        Some((self.shares.first()?.get(frame.checked_div(ticks)? as usize)?.len(), (frame % ticks) as Tick))
    }
}

/// Where a role's task on one thread takes its assignments, each with a channel for its result.
pub type WorkQueue<Task, Done> = UnboundedSender<(Task, oneshot::Sender<Done>)>;

pub type Assignments<Task, Done> = UnboundedReceiver<(Task, oneshot::Sender<Done>)>;

pub fn add_queue<Task, Done>(queues: &mut Vec<WorkQueue<Task, Done>>) -> Assignments<Task, Done> {
    let (queue, tasks) = unbounded_channel();
    queues.push(queue);
    tasks
}

/// Hands each task to a queue of its own, and gathers the results in that order.
pub async fn share_out<Task, Done>(
    queues: &[WorkQueue<Task, Done>],
    tasks: impl Iterator<Item = Task>,
) -> Option<Vec<Done>> {
    let hand_over = |(queue, task): (&WorkQueue<Task, Done>, Task)| {
        let (done, result) = oneshot::channel();
        queue.send((task, done)).ok().map(|()| result)
    };
    let mut results = Vec::new();
    for result in queues.iter().zip(tasks).map(hand_over).collect::<Option<Vec<_>>>()? {
        results.push(result.await.ok()?);
    }
    Some(results)
}

/// A task that returns `None` if it breaks. All tasks have this one type, since tokio compiles much code for each type.
pub type RoleTask = Pin<Box<dyn Future<Output = Option<()>>>>;

pub struct Threads {
    /// The caller's thread, which also runs the tasks that take the coordinator's orders.
    home: LocalRuntime,
    /// Dropping the sender ends the thread.
    others: Vec<(oneshot::Sender<()>, JoinHandle<()>)>,
}

fn runtime() -> std::io::Result<LocalRuntime> {
    // These runtimes have no sockets or timers to look after between their tasks.
    Builder::new_current_thread().event_interval(u32::MAX).build_local(LocalOptions::default())
}

impl Threads {
    /// Each of the `spawners` spawns the tasks of one thread. The first spawner runs on the caller's thread.
    pub fn start(spawners: Vec<impl FnOnce() + Send + 'static>) -> Result<Self> {
        let failed = |cause| Error::failed(format!("cannot start a thread: {cause}")).help("lower --threads");
        let home = runtime().map_err(failed)?;
        let mut spawners = spawners.into_iter();
        let mut threads = Self { home, others: Vec::new() };
        let first = spawners.next();
        for spawner in spawners {
            let (stop, stopped) = oneshot::channel();

            // Without a runtime the spawner is dropped, and with it the queues that the roles wait at.
            let work = move || {
                if let Ok(runtime) = runtime() {
                    runtime.block_on(async {
                        spawner();
                        stopped.await.ok()
                    });
                }
            };
            threads.others.push((stop, std::thread::Builder::new().spawn(work).map_err(failed)?));
        }
        threads.block_on(async { first.map(|spawner| spawner()) });
        Ok(threads)
    }

    pub fn count(&self) -> usize {
        1 + self.others.len()
    }

    pub fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.home.block_on(future)
    }

    /// Starts a lasting task. If it breaks, `None` is sent, so that nobody waits for it.
    pub fn supervise<T: 'static>(&self, task: RoleTask, reply: UnboundedSender<Option<T>>) {
        let task = self.home.spawn_local(task);
        let watch: RoleTask = Box::pin(async move { task.await.ok().flatten().or_else(|| reply.send(None).ok()) });
        self.home.spawn_local(watch);
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        let stopped: Vec<_> = self.others.drain(..).map(|(_, thread)| thread).collect();
        stopped.into_iter().for_each(|thread| _ = thread.join());
    }
}

/// Divides the `rollouts` into the blocks of at most so many `threads`. A block has one lane if `lanes` is one, and
/// whole packs otherwise. The first thread gets `spared` packs fewer than the others.
pub fn shares(rollouts: Range<usize>, threads: usize, lanes: usize, spared: usize) -> Vec<Vec<Range<usize>>> {
    let blocks = |share: Range<usize>| match lanes {
        1 => share.map(|rollout| rollout..rollout + 1).collect(),
        _ => split(share.clone(), share.len().div_ceil(lanes), 0),
    };
    split(rollouts, threads, spared).into_iter().map(blocks).collect()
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
        assert_eq!(split(0..100, 2, TRACE_PACKS), [0..48, 48..100]);
        for (count, parts, spared) in (0..300).flat_map(|count| (1..9).map(move |parts| (count, parts, count % 4))) {
            let runs = split(16..16 + count, parts, spared);
            assert!(runs.len() <= parts && runs.iter().all(|run| run.start % PACK == 0));
            assert!(runs.into_iter().flatten().eq(16..16 + count));
        }
    }
}
