//! A live page: the network runs in step with the wall clock, and takes faults as it goes.

mod actions;
mod guard;
mod live;
mod server;
mod simulation;
mod start;
mod views;

pub use start::WatchJob;
