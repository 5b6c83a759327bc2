//! All writing to output folders.
//!
//! A job writes beside the old files, and takes their place only when it has succeeded. It replaces none of its
//! inputs, no file that Tieline did not write, and a learned gain only by another.

mod checkpoints;
mod manifest;
mod publishing;
mod staging;

pub use checkpoints::{CHECKPOINT_HEADING, CheckpointFiles, Generation, stored_checkpoints};
pub use publishing::{Folder, REPORT};
