//! The jobs that the commands run: a scenario goes in, and figures come out.

pub mod check;
pub mod checkpoint;
pub mod contingency;
pub mod gains;
pub mod jobs;
pub mod learn;
pub mod margins;
pub mod paper;
pub mod quality;
pub mod recorder;
pub mod session;
pub mod simulate;
pub mod sweep;
pub mod theory;

#[cfg(test)]
mod estimator_tests;
