//! The jobs that the commands run: a scenario goes in, and figures come out.

pub mod gains;
pub mod learn;
pub mod quality;
pub mod recorder;
pub mod simulate;
