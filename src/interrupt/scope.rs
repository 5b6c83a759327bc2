//! What belongs to one job, of several that a library may run at once. The program has one scope for all its threads.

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
    /// Takes the warnings, in place of the process's own subscriber.
    listener: Option<Dispatch>,
    /// Those of all rollouts that a simulator outside Tieline has stepped, and when it stepped the first.
    simulated_ticks: AtomicU64,
    first_tick: OnceLock<Instant>,
}

impl Scope {
    pub fn new(listener: Dispatch) -> Self {
        Self(Arc::new(JobState { listener: Some(listener), ..JobState::default() }))
    }

    pub fn current() -> Self {
        CURRENT.with_borrow(Clone::clone)
    }

    /// Does `work` within it, on this thread.
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> T {
        let _listening = self.0.listener.as_ref().map(tracing::dispatcher::set_default);
        let outer = CURRENT.replace(self.clone());
        let result = work();
        CURRENT.set(outer);
        result
    }

    /// Its long loops end at once, with whatever they have. So nothing that it finds after this may be used.
    pub fn cancel(&self) {
        self.0.is_cancelled.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn is_cancelled(&self) -> bool {
        self.0.is_cancelled.load(Ordering::Relaxed)
    }

    /// The first call starts the clock.
    pub fn count_ticks(&self, ticks: u64) {
        self.0.first_tick.get_or_init(Instant::now);
        self.0.simulated_ticks.fetch_add(ticks, Ordering::Relaxed);
    }

    pub fn simulated_ticks(&self) -> u64 {
        self.0.simulated_ticks.load(Ordering::Relaxed)
    }

    /// The ticks that have been counted in each second. `None` before the first.
    pub fn ticks_per_second(&self) -> Option<f64> {
        let speed = self.simulated_ticks() as f64 / self.0.first_tick.get()?.elapsed().as_secs_f64();
        speed.is_normal().then_some(speed)
    }

    pub fn attached(&self) -> MutexGuard<'_, BTreeMap<String, Vec<u8>>> {
        self.0.attached.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Without links in their paths.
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
