//! Independent pieces of work on the threads of this process. Each is cancelled with the job that it belongs to.

use std::sync::{LazyLock, Mutex};

use super::scope::Scope;

/// The threads to use unless the user says otherwise.
pub fn cores() -> usize {
    // Asking takes several reads of files.
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Calls `work` with each number below `count`, and returns the results in that order.
pub fn in_parallel<T: Send>(count: usize, threads: usize, work: &(dyn Fn(usize) -> T + Sync)) -> Vec<T> {
    if threads.min(count) <= 1 {
        return (0..count).map(work).collect();
    }
    let mut results: Vec<Option<T>> = (0..count).map(|_| None).collect();
    let queue = Mutex::new(results.iter_mut().enumerate());
    let next = || queue.lock().ok()?.next();
    let job = Scope::current();
    let work = || {
        while let Some((index, result)) = next() {
            *result = Some(job.enter(|| work(index)));
        }
    };
    std::thread::scope(|scope| {
        // If a thread cannot start, the others do its share.
        (1..threads.min(count)).for_each(|_| _ = std::thread::Builder::new().spawn_scoped(scope, work));
        work();
    });
    results.into_iter().flatten().collect()
}
