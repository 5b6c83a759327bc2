//! Where a job's files go: to a folder, to memory, or nowhere.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::folder::{Folder, REPORT};
use super::outcome::Outcome;
use super::verdict::Caller;
use crate::error::Result;
use crate::input::NetworkFile;

#[derive(Default)]
pub enum Destination {
    #[default]
    Nowhere,
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    Memory(MemoryFiles),
    /// The folder that the user named, or else a new one. It has not been opened yet.
    Disk(Option<PathBuf>),
    Open(Box<Folder>),
}

#[derive(Clone, Default)]
pub struct MemoryFiles(Arc<Mutex<BTreeMap<String, Vec<u8>>>>);

impl MemoryFiles {
    pub fn contents(&self) -> MutexGuard<'_, BTreeMap<String, Vec<u8>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct MemoryFile(MemoryFiles, String);

impl Write for MemoryFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut contents = self.0.contents();
        let content = contents.entry(self.1.clone()).or_default();
        content.try_reserve(bytes.len())?;
        content.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Destination {
    /// A job opens its destination after it has read its inputs, and before its long work.
    pub fn open(&mut self, command: &str, file: &NetworkFile) -> Result<()> {
        self.open_called(command, &format!("{command}-{}", file.stem))
    }

    pub fn open_called(&mut self, command: &str, stem: &str) -> Result<()> {
        if let Self::Disk(named) = self {
            *self = Self::Open(Folder::prepare(named.as_deref(), stem, command)?.into());
        }
        Ok(())
    }

    /// Opens the folder that the user named, or else `usual`, for a job that continues the work there.
    pub fn open_or(&mut self, command: &str, usual: &Path) -> Result<&mut Folder> {
        let named = if let Self::Disk(Some(named)) = self { named } else { usual };
        *self = Self::Open(Folder::prepare(Some(named), "", command)?.into());
        Ok(self.folder().expect("it has just been opened"))
    }

    /// Opens a folder only if the user named one, for a job that writes files only when asked.
    pub fn open_if_named(&mut self, command: &str) -> Result<()> {
        if let Self::Disk(None) = self {
            *self = Self::Nowhere;
        }
        self.open_called(command, "")
    }

    pub fn folder(&mut self) -> Option<&mut Folder> {
        if let Self::Open(folder) = self { Some(folder) } else { None }
    }

    /// Begins a file with `bytes`. `None` if files go nowhere.
    pub fn create(&self, name: &str, bytes: impl AsRef<[u8]>) -> Result<Option<Box<dyn Write + Send>>> {
        Ok(match self {
            Self::Open(folder) => Some(Box::new(folder.create(name, bytes)?)),
            Self::Memory(files) => {
                files.contents().insert(name.into(), bytes.as_ref().into());
                Some(Box::new(MemoryFile(files.clone(), name.into())))
            }
            Self::Nowhere | Self::Disk(_) => None,
        })
    }

    /// The name that a file will get. The file must have been written to its end.
    pub fn name_for(&self, usual: &str) -> String {
        if let Self::Open(folder) = self { folder.name_for(usual) } else { usual.into() }
    }

    /// Adds the files that are made from a job's outcome.
    pub fn stage(&mut self, outcome: &Outcome) -> Result<()> {
        if let Self::Nowhere = self {
            return Ok(());
        }
        self.create(REPORT, outcome.page.to_html()?)?;
        if let Some(folder) = self.folder() {
            folder.note_failure(outcome.failure(Caller::Program).is_some());
            if folder.rebuilds_page() {
                return Ok(());
            }
        }
        outcome.files.iter().try_for_each(|(name, content)| self.create(name, content).map(drop))?;
        outcome.network.as_ref().map(|file| self.create("network.toml", file.to_toml())).transpose()?;
        self.create("page.json", outcome.page.to_json()?)?;
        self.create("summary.json", outcome.summary_text()).map(drop)
    }

    /// Gives a folder's files their names. Returns the usual name of each, and its path.
    pub fn publish(self) -> Result<Vec<(String, PathBuf)>> {
        if let Self::Open(folder) = self { folder.publish() } else { Ok(Vec::new()) }
    }
}
