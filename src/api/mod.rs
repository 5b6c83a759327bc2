//! The library's public face.

mod controller;
mod episode;
mod job;
mod network;

pub use controller::{Controller, View};
pub use episode::Episode;
pub use job::{Job, JobEvent, JobOutput};
#[cfg(feature = "python")]
pub use job::{supervised, with_warnings};
pub use network::{Figures, Gain, Measured, Network, Options};
