//! Gives a job's files their names. A file whose usual name must be left alone gets another name in the same folder.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::checkpoints::{CheckpointFiles, Generation};
use super::manifest::{Entry, Manifest, checksum};
use super::staging::{Staging, WaitingFile};
use crate::error::Result;
use crate::input::files_read;
use crate::interrupt;

pub const REPORT: &str = "report.html";
/// Only another learning may replace these files, or the checkpoints.
const LEARNED: [&str; 2] = ["gain.json", "learning.csv"];
/// The files that say how a gain was learned. When another job needs these names, the files are renamed.
const LEARNING_RECORD: [&str; 3] = ["network.toml", "summary.json", REPORT];

pub struct Folder {
    staging: Arc<Staging>,
    manifest: Manifest,
    manifest_name: String,
    /// The manifest entry that this job's files get.
    job: Entry,
    /// The files that the job has read, with symbolic links resolved.
    inputs: BTreeSet<PathBuf>,
    checkpoints: Option<CheckpointFiles>,
    /// Whether the job only writes the page of an earlier one anew.
    rebuilds_page: bool,
}

impl Folder {
    /// The folder that the user named, or else the first free `results/<stem>-N`. It is made and locked at
    /// once, so that a long job cannot end with nowhere to write. The job must have read its inputs.
    pub fn prepare(named: Option<&Path>, stem: &str, command: &str) -> Result<Self> {
        let staging = Arc::new(Staging::new(named, stem)?);
        let (manifest, manifest_name) = Manifest::read(&staging.folder);
        let job = Entry { command: command.into(), failed: false, crc32: None };
        Ok(Self {
            staging,
            manifest,
            manifest_name,
            job,
            inputs: files_read(),
            checkpoints: None,
            rebuilds_page: false,
        })
    }

    pub fn path(&self) -> &Path {
        &self.staging.folder
    }

    pub fn is(&self, path: &Path) -> bool {
        path.canonicalize().is_ok_and(|path| self.path().canonicalize().is_ok_and(|own| own == path))
    }

    pub fn rebuild_page_only(&mut self) {
        self.rebuilds_page = true;
    }

    /// Where this job's checkpoints go: to the generation that it `resumes`, or else to a new one.
    pub fn checkpoints(&mut self, resumes: Option<Generation>) -> Result<CheckpointFiles> {
        let files = match resumes {
            Some(generation) => CheckpointFiles::resumed(self.staging.clone(), generation),
            None => CheckpointFiles::fresh(self.staging.clone())?,
        };
        Ok(self.checkpoints.insert(files).clone())
    }

    pub fn create(&self, name: &str, text: impl AsRef<[u8]>) -> Result<WaitingFile> {
        self.staging.create(name, text.as_ref())
    }

    /// Lets the job's own gain replace a given gain of which the folder gets a copy, as after `--start DIR`.
    pub fn release(&mut self, input: &Path) {
        if let Some(path) = input.canonicalize().ok().filter(|path| path.ends_with(LEARNED[0])) {
            self.inputs.remove(&path);
        }
    }

    /// A failed job does not replace the files of a job that succeeded.
    pub fn note_failure(&mut self, has_failed: bool) {
        self.job.failed = has_failed;
    }

    pub fn rebuilds_page(&self) -> bool {
        self.rebuilds_page
    }

    /// The name that a file will get. The file must have been written to its end.
    pub fn name_for(&self, usual: &str) -> String {
        let tag = if self.job.failed { "failed" } else { &self.job.command };
        names_like(usual, tag)
            .find(|name| self.obstacle(name).is_none() || self.holds(name, usual, self.staging.checksum(usual)))
            .unwrap_or_default()
    }

    /// Whether the file `name` is already the same as the waiting one, whose checksum is `own`.
    fn holds(&self, name: &str, waiting: &str, own: Option<u32>) -> bool {
        let length = |path: PathBuf| path.metadata().map(|metadata| metadata.len()).ok();
        let path = self.path().join(name);
        own.is_some() && length(path.clone()) == length(self.staging.waiting(waiting)) && checksum(&path).ok() == own
    }

    /// Why this job must leave a file alone.
    fn obstacle(&self, name: &str) -> Option<&'static str> {
        let path = self.path().join(name);
        path.symlink_metadata().ok()?;
        let Some(entry) = self.manifest.files.get(name) else { return Some("was not written by Tieline") };
        if path.canonicalize().is_ok_and(|path| self.inputs.contains(&path)) {
            Some("is an input of this job")
        } else if !self.rebuilds_page && checksum(&path).ok() != entry.crc32 {
            Some("was changed after Tieline wrote it")
        } else if LEARNED.contains(&name) && entry.is_of_learning() && !self.job.is_of_learning() {
            Some("was learned, and only another learning replaces it")
        } else if name == LEARNED[0] && entry.is_of_search() && !self.job.finds_gain() {
            Some("was found by `solve`, `design` or `tune`")
        } else if self.job.failed && !entry.failed {
            Some("is of a job that succeeded")
        } else {
            None
        }
    }

    /// Gives the files their names. Returns the usual name of each, and its path.
    pub fn publish(mut self) -> Result<Vec<(String, PathBuf)>> {
        let named: Vec<_> =
            self.staging.waiting_names().into_iter().map(|usual| (self.name_for(&usual), usual)).collect();
        let paths = named.iter().map(|(name, usual)| (usual.clone(), self.path().join(name))).collect();
        self.warn_of_renames(&named);
        let _held = interrupt::lock_unfinished();
        let placed = self.place(&named);
        // The manifest lists whatever was placed, also after a failure.
        let name = &self.manifest_name;
        fs::write(self.staging.waiting(name), self.manifest.to_json())
            .map_err(|cause| self.staging.failure(name, &cause))?;
        self.staging.place(name, name)?;
        self.staging.sync();
        placed.map(|()| paths)
    }

    fn warn_of_renames(&self, named: &[(String, String)]) {
        let moved: BTreeSet<_> = named.iter().filter(|(name, usual)| name != usual).collect();
        for (name, usual) in moved {
            let why = self.obstacle(usual).unwrap_or_default();
            tracing::warn!("{} {why}, so this job's is {name}", self.path().join(usual).display());
        }
    }

    fn place(&mut self, named: &[(String, String)]) -> Result<()> {
        for (name, usual) in named {
            let crc32 = self.staging.checksum(usual);
            let record = self.manifest.files.get(name).filter(|entry| self.displaces_record(name, entry)).cloned();
            // A file that is already right stays its owner's, unless this job could simply have replaced it.
            if self.holds(name, usual, crc32) && (record.is_some() || self.obstacle(name).is_some()) {
                continue;
            }
            record.map(|entry| self.move_aside(name, entry)).transpose()?;
            self.staging.place(usual, name)?;
            let earlier = self.manifest.files.get(name).filter(|_| self.rebuilds_page);
            let entry = Entry { crc32, ..earlier.unwrap_or(&self.job).clone() };
            self.manifest.files.insert(name.clone(), entry);
        }
        if !self.job.failed && !self.rebuilds_page {
            self.remove_outdated(named);
        }
        if let Some(checkpoints) = &self.checkpoints {
            let names = checkpoints.conclude(!self.job.failed)?;
            self.manifest.files.extend(names.into_iter().map(|name| (name, self.job.clone())));
        }
        self.manifest.files.retain(|name, _| self.staging.folder.join(name).exists());
        Ok(())
    }

    fn displaces_record(&self, name: &str, entry: &Entry) -> bool {
        LEARNING_RECORD.contains(&name) && entry.is_of_learning() && !self.job.is_of_learning() && !self.rebuilds_page
    }

    fn move_aside(&mut self, name: &str, entry: Entry) -> Result<()> {
        let is_free = |name: &String| self.path().join(name).symlink_metadata().is_err();
        let aside = names_like(name, &entry.command).find(is_free).unwrap_or_default();
        fs::rename(self.path().join(name), self.path().join(&aside))
            .map_err(|cause| self.staging.failure(&aside, &cause))?;
        self.manifest.files.insert(aside, entry);
        Ok(())
    }

    /// Removes the files that an earlier job of this kind left, since they would pass for this job's.
    fn remove_outdated(&self, named: &[(String, String)]) {
        for (name, entry) in &self.manifest.files {
            let is_of_its_kind =
                entry.command == self.job.command || entry.is_of_learning() && self.job.is_of_learning();
            if is_of_its_kind && named.iter().all(|(new, _)| new != name) && self.obstacle(name).is_none() {
                fs::remove_file(self.path().join(name)).ok();
            }
        }
    }
}

/// `gain.json`, `gain-solve.json`, `gain-solve-2.json`, and so on.
fn names_like(usual: &str, tag: &str) -> impl Iterator<Item = String> {
    let (stem, ending) = usual.rsplit_once('.').unwrap_or((usual, ""));
    (0u32..).map(move |attempt| match attempt {
        0 => usual.into(),
        1 => format!("{stem}-{tag}.{ending}"),
        _ => format!("{stem}-{tag}-{attempt}.{ending}"),
    })
}
