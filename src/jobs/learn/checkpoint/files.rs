//! Decides when a checkpoint is written, and which one learning resumes from.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::conversion::{LearningTask, Progress, Resumption};
use super::encoding::{OpenedCheckpoint, checkpoint_bytes, open_checkpoint};
use super::record::StoredTask;
use crate::error::{Error, Result};
use crate::model::Scenario;
use crate::output::folder::{CheckpointFiles, Folder, Generation, stored_checkpoints};

pub struct Checkpoints {
    files: CheckpointFiles,
    task: StoredTask,
    interval: Duration,
    /// The progress that learning resumes from, if any.
    pub resumed: Option<Resumption>,
    last_written: Instant,
    write_duration: Duration,
    /// Whether the newest file is sound and belongs to this task, so that the next write should keep it as a fallback.
    keeps_newest: bool,
    /// Whether a file holds progress, rather than only the task.
    has_progress: bool,
}

/// The newest sound checkpoint of a folder.
pub struct FoundCheckpoint {
    opened: OpenedCheckpoint,
    generation: Generation,
    path: PathBuf,
}

impl FoundCheckpoint {
    pub fn task(&self) -> &LearningTask {
        &self.opened.task
    }
}

impl Checkpoints {
    pub fn new(folder: &mut Folder, task: StoredTask, interval: Duration) -> Result<Self> {
        Ok(Self::with_files(folder.checkpoints(None)?, task, interval))
    }

    fn with_files(files: CheckpointFiles, task: StoredTask, interval: Duration) -> Self {
        let (last_written, write_duration) = (Instant::now(), Duration::ZERO);
        Self {
            files,
            task,
            interval,
            resumed: None,
            last_written,
            write_duration,
            keeps_newest: false,
            has_progress: false,
        }
    }

    pub fn find(folder: &Path) -> Result<FoundCheckpoint> {
        let mut damaged = Vec::new();
        for (generation, path) in stored_checkpoints(folder) {
            if let Some(opened) = open_checkpoint(&read(&path)?, &path)? {
                return Ok(FoundCheckpoint { opened, generation, path });
            }
            tracing::warn!("the checkpoint {} is damaged", path.display());
            damaged.push(path.display().to_string());
        }
        let why = if damaged.is_empty() { String::new() } else { format!(": {} damaged", damaged.join(" and ")) };
        Err(Error::input(format!("{} has no checkpoint to go on from{why}", folder.display()))
            .help("give the output folder of `learn` or `run`"))
    }

    /// If the checkpoint was found in another folder, it is copied to `folder`, and the original stays as it is.
    pub fn resume(folder: &mut Folder, found: FoundCheckpoint, interval: Duration) -> Result<(Self, LearningTask)> {
        let FoundCheckpoint { opened: OpenedCheckpoint { stored, task, resumed }, generation, path } = found;
        let is_in_place = path.parent().is_some_and(|parent| folder.is(parent));
        let files = folder.checkpoints(is_in_place.then_some(generation))?;
        if !is_in_place {
            files.save(&read(&path)?, false)?;
        }
        let keeps_newest = !is_in_place || files.newest().file_name() == path.file_name();
        Ok((Self { resumed, keeps_newest, has_progress: true, ..Self::with_files(files, stored, interval) }, task))
    }

    pub fn is_due(&self) -> bool {
        // A large network's checkpoint is slow to write, so writing gets at most a thirtieth of the time.
        self.interval.is_zero() || self.last_written.elapsed() >= self.interval.max(30 * self.write_duration)
    }

    pub fn write(&mut self, scenario: &Scenario, progress: Option<Progress>) -> Result<()> {
        let start = Instant::now();
        self.has_progress |= progress.is_some();
        self.files.save(&checkpoint_bytes(&self.task, scenario, progress)?, self.keeps_newest)?;
        (self.last_written, self.write_duration, self.keeps_newest) = (Instant::now(), start.elapsed(), true);
        Ok(())
    }

    /// Adds to `error` how to resume. A task that was refused before it began leaves no checkpoint.
    pub fn after(&self, error: Error) -> Error {
        if !error.is_bad_input() && self.keeps_newest {
            return error.help(format!("go on from the checkpoint with --resume {}", self.files.folder().display()));
        }
        if !self.has_progress {
            self.files.discard();
        }
        error
    }
}

fn read(path: &Path) -> Result<Vec<u8>> {
    std::fs::read(path).map_err(|cause| Error::input(format!("cannot read {}: {cause}", path.display())))
}
