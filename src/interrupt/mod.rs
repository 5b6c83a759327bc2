//! Ctrl-C, SIGTERM and SIGHUP. A signal tidies up and ends the program, unless a job has deferred signals in order to
//! stop by itself. A library's caller cancels a job through its scope instead.

#[cfg(unix)]
mod listener;
mod scope;
mod state;
mod threads;

#[cfg(unix)]
pub use listener::install;
pub use scope::{Scope, SimulatorRemarks, count_work, is_cancelled};
pub use state::{Deferred, check, defer, interrupted, lock_unfinished, tidy_up};
pub use threads::{in_parallel, threads, with_threads};
