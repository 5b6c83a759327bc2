//! Writes checkpoints so that one is always whole, and opens the newest that is.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::encoding::{Opened, checkpoint_bytes, open_checkpoint};
use super::progress::{LearningTask, Progress, Resumption};
use super::record::StoredTask;
use crate::error::{Error, Result};
use crate::model::Scenario;

const FILES: [&str; 2] = ["checkpoint.bin", "checkpoint-previous.bin"];

pub struct Checkpoints {
    folder: PathBuf,
    task: StoredTask,
    interval: Duration,
    /// What to go on from.
    pub resumed: Option<Resumption>,
    written: Instant,
    took: Duration,
    /// Whether the newest file is sound and of this task, and so worth keeping as the one before.
    keeps_newest: bool,
}

impl Checkpoints {
    pub fn new(folder: &Path, task: StoredTask, interval: Duration) -> Self {
        Self {
            folder: folder.into(),
            task,
            interval,
            resumed: None,
            written: Instant::now(),
            took: Duration::ZERO,
            keeps_newest: false,
        }
    }

    /// From the newest checkpoint in `folder` that is sound.
    pub fn open(folder: &Path, interval: Duration) -> Result<(Self, LearningTask)> {
        let mut damaged = Vec::new();
        for path in FILES.iter().map(|name| folder.join(name)).filter(|path| path.is_file()) {
            let Some(Opened { stored, task, resumed }) = open_checkpoint(&path)? else {
                tracing::warn!("the checkpoint {} is damaged", path.display());
                damaged.push(path.display().to_string());
                continue;
            };
            let keeps_newest = path.ends_with(FILES[0]);
            return Ok((Self { resumed, keeps_newest, ..Self::new(folder, stored, interval) }, task));
        }
        let why = if damaged.is_empty() { String::new() } else { format!(": {} damaged", damaged.join(" and ")) };
        Err(Error::input(format!("{} has no checkpoint to go on from{why}", folder.display()))
            .help("give the output folder of `learn` or `run`"))
    }

    pub fn is_due(&self) -> bool {
        // A large network's checkpoint is slow to write, and must not take over.
        self.interval.is_zero() || self.written.elapsed() >= self.interval.max(30 * self.took)
    }

    /// Whenever the process dies, one whole checkpoint is there under one of the two names.
    pub fn write(&mut self, scenario: &Scenario, progress: Option<Progress>) -> Result<()> {
        let [newest, previous] = FILES.map(|name| self.folder.join(name));
        let draft = self.folder.join(".checkpoint.draft");
        let start = Instant::now();
        let is_first = progress.is_none();
        let bytes = checkpoint_bytes(&self.task, scenario, progress)?;
        let write = || {
            let mut file = File::create(&draft)?;
            file.write_all(&bytes)?;
            file.sync_all()?;
            if self.keeps_newest {
                fs::rename(&newest, &previous)?;
            } else if is_first {
                // It is of an earlier job in this folder.
                fs::remove_file(&previous).ok();
            }
            fs::rename(&draft, &newest)
        };
        write().map_err(|cause| {
            fs::remove_file(&draft).ok();
            Error::failed(format!("cannot write {}: {cause}", newest.display()))
        })?;
        (self.written, self.took, self.keeps_newest) = (Instant::now(), start.elapsed(), true);
        Ok(())
    }

    /// Says how to go on after a failure. Bad input cannot go on, and leaves no checkpoint.
    pub fn after(&self, error: Error) -> Error {
        match (self.keeps_newest, error.is_bad_input()) {
            (true, false) => {
                return error.help(format!("go on from the checkpoint with --resume {}", self.folder.display()));
            }
            (true, true) => FILES.iter().for_each(|name| _ = fs::remove_file(self.folder.join(name))),
            _ => {}
        }
        error
    }
}
