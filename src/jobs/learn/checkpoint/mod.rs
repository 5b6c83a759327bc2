//! Checkpoints, which save learning between two iterations.
//!
//! A file has a heading with its format's number, a record in JSON, a zero byte, the learner's working state, and a
//! CRC-32 of all but the heading. Every release can read the record. The working state lets the same learner resume to
//! the same bytes, while any other learner resumes from the record's gain.

mod conversion;
mod encoding;
mod files;
mod format_1;
mod record;

pub use conversion::{LearningTask, Progress, ResultsSoFar, Resumption, WorkingState};
#[cfg(any(clippy, fuzzing))]
pub use encoding::open_checkpoint;
pub use files::Checkpoints;
pub use record::StoredTask;
