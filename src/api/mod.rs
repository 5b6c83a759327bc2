//! The library's public face.

mod controller;
mod episode;
mod job;
mod network;
mod supervision;

pub use controller::{Controller, View};
pub use episode::Episode;
pub use job::{Job, JobEvent, JobOutput};
pub use network::{Figures, Gain, Measured, Network, Options};
#[cfg(feature = "python")]
pub use supervision::{Call, supervised, with_warnings};
