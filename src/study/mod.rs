//! The jobs that the commands run: a scenario goes in, and figures come out.

pub mod check;
pub mod gains;
pub mod learn;
pub mod paper;
pub mod quality;
pub mod recorder;
pub mod simulate;
pub mod theory;

#[cfg(test)]
mod estimator_tests;
