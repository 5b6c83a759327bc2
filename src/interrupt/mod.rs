//! Ctrl-C, SIGTERM and SIGHUP. They tidy up and end the program, except while a job has asked to be told.
//! A library's caller cancels a job through its scope instead.

#[cfg(unix)]
mod listener;
mod parallel;
mod scope;
mod state;

#[cfg(unix)]
pub use listener::install;
pub use parallel::{cores, in_parallel};
pub use scope::{Scope, is_cancelled};
pub use state::{check, defer, hold, interrupted, tidy_up};
