//! Which folder a job writes to, and what it leaves to be written there.

use std::path::{Path, PathBuf};

use super::folder::Folder;
use super::outcome::Outcome;
use crate::error::Result;
use crate::input::NetworkFile;

/// The folder that the user named, if any.
pub struct Destination(pub Option<PathBuf>);

impl Destination {
    pub fn folder(&self, command: &str, file: &NetworkFile) -> Result<Folder> {
        self.folder_called(command, &format!("{command}-{}", file.stem))
    }

    pub fn folder_called(&self, command: &str, stem: &str) -> Result<Folder> {
        Folder::prepare(self.0.as_deref(), stem, command)
    }

    pub fn folder_or(&self, command: &str, usual: &Path) -> Result<Folder> {
        Folder::prepare(Some(self.0.as_deref().unwrap_or(usual)), "", command)
    }

    /// For a command that writes files only when asked.
    pub fn folder_if_named(&self, command: &str) -> Result<Option<Folder>> {
        self.0.as_deref().map(|path| self.folder_or(command, path)).transpose()
    }
}

/// A job that has ended, and whose files are not yet published.
pub struct Finished {
    pub outcome: Outcome,
    pub folder: Option<Folder>,
}

impl Finished {
    /// Of a job on a network, which the folder keeps as `network.toml`.
    pub fn on(file: &NetworkFile, mut outcome: Outcome, folder: Option<Folder>) -> Self {
        outcome.files.extend(folder.is_some().then(|| ("network.toml".into(), file.to_toml())));
        Self { outcome, folder }
    }
}
