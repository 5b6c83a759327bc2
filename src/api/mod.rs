//! The library's public face.

mod controller;
mod episode;
mod job;
mod network;

pub use controller::{Controller, View};
pub use episode::Episode;
#[cfg(feature = "python")]
pub use job::with_warnings;
pub use job::{Job, JobEvent, JobOutput};
pub use network::{Figures, Gain, Measured, Network, Options};
