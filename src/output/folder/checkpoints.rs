//! The names of checkpoints, and writing them so that one is always whole.
//!
//! Checkpoints cannot wait for the job's end as other files do. So a learning that finds another's writes its own
//! as a later generation, which takes the plain names only on success.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::staging::{Staging, names_in};
use crate::error::{Error, Result};
use crate::interrupt;

/// The text with which every checkpoint file begins.
pub const CHECKPOINT_HEADING: &str = "tieline checkpoint ";
const DRAFT: &str = "checkpoint.draft";

/// The checkpoints of one learning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Generation(u32);

impl Generation {
    /// The names of the newest file, and of the one before it.
    pub(super) fn names(self) -> [String; 2] {
        let stem = if self.0 == 0 { "checkpoint".into() } else { format!("checkpoint-new-{}", self.0) };
        [format!("{stem}.bin"), format!("{stem}-previous.bin")]
    }

    fn of(name: &str) -> Option<Self> {
        let number = name.strip_prefix("checkpoint-new-").and_then(|rest| rest.split(['-', '.']).next()?.parse().ok());
        Some(Self(number.unwrap_or(0))).filter(|generation| generation.names().iter().any(|own| own == name))
    }

    fn remove(self, folder: &Path) {
        self.names().iter().for_each(|name| _ = fs::remove_file(folder.join(name)));
    }
}

fn generations(folder: &Path) -> std::collections::BTreeSet<Generation> {
    names_in(folder).iter().filter_map(|name| Generation::of(name)).collect()
}

/// The files of the folder's last learning, the newest first.
pub fn stored_checkpoints(folder: &Path) -> Vec<(Generation, PathBuf)> {
    let files = |generation: Generation| generation.names().map(|name| (generation, folder.join(name)));
    generations(folder).pop_last().into_iter().flat_map(files).filter(|(_, path)| path.is_file()).collect()
}

#[derive(Clone)]
pub struct CheckpointFiles {
    staging: Arc<Staging>,
    generation: Generation,
}

impl CheckpointFiles {
    pub(super) fn resumed(staging: Arc<Staging>, generation: Generation) -> Self {
        Self { staging, generation }
    }

    pub(super) fn fresh(staging: Arc<Staging>) -> Result<Self> {
        let existing = generations(&staging.folder);
        for generation in &existing {
            let paths = generation.names().map(|name| staging.folder.join(name));
            if let Some(path) = paths.iter().find(|path| path.exists()).filter(|_| !paths.iter().any(|p| is_ours(p))) {
                return Err(Error::input(format!(
                    "{} is not a checkpoint of Tieline's, and is in the way",
                    path.display()
                ))
                .help("move it, or name another folder with --out"));
            }
        }
        let generation = Generation(existing.last().map_or(0, |last| last.0.saturating_add(1)));
        Ok(Self { staging, generation })
    }

    pub fn folder(&self) -> &Path {
        &self.staging.folder
    }

    pub fn newest(&self) -> PathBuf {
        self.folder().join(&self.generation.names()[0])
    }

    /// Whenever the process dies, one whole checkpoint is there under one of the two names.
    pub fn save(&self, bytes: &[u8], keeps_newest: bool) -> Result<()> {
        let [newest, previous] = self.generation.names();
        let failure = |cause| self.staging.failure(&newest, &cause);
        let write = || {
            self.staging.create(DRAFT, bytes)?.sync().map_err(failure)?;
            let _held = interrupt::lock_unfinished();
            if keeps_newest {
                fs::rename(self.newest(), self.folder().join(previous)).map_err(failure)?;
            }
            self.staging.place(DRAFT, &newest)
        };
        write().inspect_err(|_| _ = fs::remove_file(self.staging.waiting(DRAFT)))?;
        self.staging.sync();
        Ok(())
    }

    pub fn discard(&self) {
        self.generation.remove(self.folder());
    }

    /// Returns the final names of this job's checkpoints. On success, they take the place of all other checkpoints.
    pub(super) fn conclude(&self, has_succeeded: bool) -> Result<Vec<String>> {
        let (folder, mut generation) = (self.folder(), self.generation);
        if has_succeeded {
            generations(folder).into_iter().filter(|&other| other != generation).for_each(|other| other.remove(folder));
            let own = std::mem::take(&mut generation);
            // The newest goes last, so that a crash in between leaves it the one to go on from.
            for (from, to) in own.names().iter().zip(generation.names()).rev() {
                if folder.join(from).exists() {
                    fs::rename(folder.join(from), folder.join(&to))
                        .map_err(|cause| self.staging.failure(&to, &cause))?;
                }
            }
        }
        Ok(generation.names().into_iter().filter(|name| folder.join(name).exists()).collect())
    }
}

/// Whether a file begins as a checkpoint does. An empty file counts too, since it holds nobody's work.
fn is_ours(path: &Path) -> bool {
    let mut start = Vec::new();
    let read = File::open(path).and_then(|file| file.take(CHECKPOINT_HEADING.len() as u64).read_to_end(&mut start));
    read.is_ok() && CHECKPOINT_HEADING.as_bytes().starts_with(&start)
}
