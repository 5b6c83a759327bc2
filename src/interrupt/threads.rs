//! Work on several threads. A job has a number of threads, which nested work shares out.

use std::cell::Cell;
use std::sync::{LazyLock, Mutex};

use super::scope::Scope;

thread_local! {
    static THREADS: Cell<Option<usize>> = const { Cell::new(None) };
}

/// The threads that the work on this thread may use. Unless a caller has said otherwise, there is one for each core.
pub fn threads() -> usize {
    // The count is cached, since finding it takes several reads of files.
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    THREADS.get().unwrap_or(*CORES)
}

pub fn with_threads<T>(count: usize, work: impl FnOnce() -> T) -> T {
    let outer = THREADS.replace(Some(count.max(1)));
    let result = work();
    THREADS.set(outer);
    result
}

/// Calls `work` in this job's scope with each number below `count`, and returns the results in that order.
pub fn in_parallel<T: Send>(count: usize, threads: usize, work: &(dyn Fn(usize) -> T + Sync)) -> Vec<T> {
    if threads.min(count) <= 1 {
        return (0..count).map(work).collect();
    }
    let mut results: Vec<Option<T>> = (0..count).map(|_| None).collect();
    let queue = Mutex::new(results.iter_mut().enumerate());
    let next = || queue.lock().ok()?.next();
    let (job, each) = (Scope::current(), self::threads().div_ceil(threads.min(count)));
    let work = || {
        while let Some((index, result)) = next() {
            *result = Some(job.enter(|| with_threads(each, || work(index))));
        }
    };
    std::thread::scope(|scope| {
        // If a thread cannot start, the others do its share.
        (1..threads.min(count)).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
        work();
    });
    results.into_iter().flatten().collect()
}
