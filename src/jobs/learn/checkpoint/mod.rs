//! Learning, saved between two iterations.
//!
//! A file has a heading with its format's number, a record in JSON, a zero byte, the learner's working state, and
//! a CRC-32 of all but the heading. The record is what users own, and every release reads it. The working state only
//! lets the same learner go on to the same bytes; any other goes on from the record's gain.

mod conversion;
mod encoding;
mod files;
mod format_1;
mod progress;
mod record;

#[cfg(any(clippy, fuzzing))]
pub use encoding::open_checkpoint;
pub use files::Checkpoints;
pub use progress::{Achieved, LearningTask, Progress, Resumption, WorkingState};
pub use record::StoredTask;
