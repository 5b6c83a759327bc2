//! `design`: which links are worth having.

mod budget;
mod curve;
mod job;
mod report;

pub use curve::Wish;
pub use job::DesignJob;
