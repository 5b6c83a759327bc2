//! The state that belongs to one job. A library may run several jobs at once, while the program has one scope for all
//! its threads.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

use tracing::Dispatch;

static PROGRAM: LazyLock<Scope> = LazyLock::new(Scope::default);

thread_local! {
    static CURRENT: RefCell<Scope> = RefCell::new(PROGRAM.clone());
}

#[derive(Clone, Default)]
pub struct Scope(Arc<JobState>);

#[derive(Default)]
struct JobState {
    is_cancelled: AtomicBool,
    files_read: Mutex<BTreeSet<PathBuf>>,
    /// Tables that the caller holds in memory, by the names that stand for them in place of paths.
    attached: Mutex<BTreeMap<String, Vec<u8>>>,
    /// The subscriber that takes this job's warnings, in place of the process's own.
    subscriber: Option<Dispatch>,
    /// The ticks that a simulator outside Tieline has stepped, over all rollouts.
    simulated_ticks: AtomicU64,
    first_tick: OnceLock<Instant>,
    remarks: Mutex<SimulatorRemarks>,
    /// What the job has last counted, such as steps, and how many of those it has done in a row.
    work: Mutex<(&'static str, u64)>,
}

/// What a job has learned of a simulator outside Tieline while it ran. Only the earliest tick of each kind is kept,
/// since that does not depend on the order of the threads.
#[derive(Clone, Default)]
pub struct SimulatorRemarks {
    /// The simulator's own warning, after its tick.
    pub warning: Option<(u64, String)>,
    /// The tick in which an environment has ended its episode.
    pub episode_end: Option<u64>,
    /// A fault that a trial has found before the job.
    pub flaw: Option<String>,
}

impl Scope {
    pub fn new(subscriber: Dispatch) -> Self {
        Self(Arc::new(JobState { subscriber: Some(subscriber), ..JobState::default() }))
    }

    pub fn current() -> Self {
        CURRENT.with_borrow(Clone::clone)
    }

    /// Does `work` on this thread, within this scope.
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> T {
        let _listening = self.0.subscriber.as_ref().map(tracing::dispatcher::set_default);
        let outer = CURRENT.replace(self.clone());
        let result = work();
        CURRENT.set(outer);
        result
    }

    /// Makes the job's long loops end at once with partial results. So no result of the job may be used after this call.
    pub fn cancel(&self) {
        self.0.is_cancelled.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn is_cancelled(&self) -> bool {
        self.0.is_cancelled.load(Ordering::Relaxed)
    }

    /// The first call starts the clock of [`Self::ticks_per_second`].
    pub fn count_ticks(&self, ticks: u64) {
        self.0.first_tick.get_or_init(Instant::now);
        self.0.simulated_ticks.fetch_add(ticks, Ordering::Relaxed);
    }

    pub fn simulated_ticks(&self) -> u64 {
        self.0.simulated_ticks.load(Ordering::Relaxed)
    }

    /// Returns `None` before the first tick is counted.
    pub fn ticks_per_second(&self) -> Option<f64> {
        let speed = self.simulated_ticks() as f64 / self.0.first_tick.get()?.elapsed().as_secs_f64();
        speed.is_normal().then_some(speed)
    }

    pub fn work(&self) -> MutexGuard<'_, (&'static str, u64)> {
        self.0.work.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn simulator_remarks(&self) -> MutexGuard<'_, SimulatorRemarks> {
        self.0.remarks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Shows the first warning at once, and keeps the earliest for the report.
    pub fn note_simulator_warning(&self, tick: u64, warning: String) {
        let kept = &mut self.simulator_remarks().warning;
        if kept.is_none() {
            self.enter(|| tracing::warn!("{warning}"));
        }
        *kept = kept.take().into_iter().chain([(tick, warning)]).min();
    }

    pub fn attached(&self) -> MutexGuard<'_, BTreeMap<String, Vec<u8>>> {
        self.0.attached.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The canonical paths of the files that the job has read.
    pub fn files_read(&self) -> MutexGuard<'_, BTreeSet<PathBuf>> {
        self.0.files_read.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl PartialEq for Scope {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

pub fn is_cancelled() -> bool {
    CURRENT.with_borrow(Scope::is_cancelled)
}

/// Counts a piece of work whose total is not known beforehand, for the line of progress. `what` is a plural.
pub fn count_work(what: &'static str) {
    CURRENT.with_borrow(|scope| {
        let work = &mut *scope.work();
        *work = (what, if work.0 == what { work.1 + 1 } else { 1 });
    });
}
