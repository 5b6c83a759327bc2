//! Ctrl-C, SIGTERM and SIGHUP. They tidy up and end the program, except while a job has asked to be told.

#[cfg(unix)]
mod listener;
mod state;

#[cfg(unix)]
pub use listener::install;
pub use state::{check, defer, hold};
