//! `design`: which links are worth having.

mod budget;
mod curve;
mod job;
mod report;

pub use job::{DesignRequest, run};
