//! The output folder. Files get their names only when all are written, so a failed job leaves
//! nothing half-written and spoils no earlier result.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::outcome::Outcome;
use crate::error::{Error, Result};

const STAGING: &str = ".tieline-unfinished-";

pub struct Folder {
    path: PathBuf,
    /// Where files wait. `None` once they have been moved up.
    staging: Option<TempDir>,
    /// Whether this job made the folder.
    fresh: bool,
}

impl Folder {
    /// The folder that the user named, or else the first free `results/<stem>-N`. It is made at
    /// once, so that a long job cannot end with nowhere to write.
    pub fn prepare(named: Option<&Path>, stem: &str) -> Result<Self> {
        let unusable = |path: &Path, cause: io::Error| {
            Error::input(format!("cannot write to the folder {}: {cause}", path.display()))
                .help("name another with --out")
        };
        let (path, fresh) = match named {
            Some(path) => {
                let fresh = !path.exists();
                fs::create_dir_all(path).map_err(|cause| unusable(path, cause))?;
                (path.to_path_buf(), fresh)
            }
            None => (claim(Path::new("results"), stem).map_err(|cause| unusable(Path::new("results"), cause))?, true),
        };
        // What a killed job left behind.
        let leftovers = fs::read_dir(&path)
            .into_iter()
            .flatten()
            .flatten()
            .filter(|entry| entry.file_name().to_string_lossy().starts_with(STAGING));
        leftovers.for_each(|entry| _ = fs::remove_dir_all(entry.path()));
        let staging = TempDir::with_prefix_in(STAGING, &path).map_err(|cause| unusable(&path, cause))?;
        Ok(Self { path, staging: Some(staging), fresh })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Begins a file with `text`.
    pub fn create(&self, name: &str, text: impl AsRef<[u8]>) -> Result<File> {
        let folder = self.staging.as_ref().map_or(self.path.as_path(), TempDir::path);
        let mut file = File::create(folder.join(name)).map_err(|cause| self.failure(name, &cause))?;
        file.write_all(text.as_ref()).map_err(|cause| self.failure(name, &cause))?;
        Ok(file)
    }

    pub fn finish(&mut self, outcome: &Outcome) -> Result<()> {
        for (name, text) in &outcome.files {
            self.create(name, text)?;
        }
        self.create("report.html", outcome.page.to_html()?)?;
        self.create("page.json", serde_json::json!(outcome.page).to_string())?;
        self.create("summary.json", outcome.summary_text())?;
        self.publish()
    }

    /// Gives the files their names.
    pub fn publish(&mut self) -> Result<()> {
        let Some(staging) = self.staging.take() else { return Ok(()) };
        let publish = |entry: io::Result<fs::DirEntry>| {
            entry.and_then(|entry| fs::rename(entry.path(), self.path.join(entry.file_name())))
        };
        fs::read_dir(staging.path())
            .and_then(|mut entries| entries.try_for_each(publish))
            .map_err(|cause| self.failure("", &cause))
    }

    fn failure(&self, name: &str, cause: &io::Error) -> Error {
        Error::failed(format!("cannot write {}: {cause}", self.path.join(name).display()))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        drop(self.staging.take());
        if self.fresh {
            // This fails, as it should, unless the folder is empty.
            fs::remove_dir(&self.path).ok();
        }
    }
}

/// Making a folder is atomic, so two jobs never claim the same one.
fn claim(parent: &Path, stem: &str) -> io::Result<PathBuf> {
    fs::create_dir_all(parent)?;
    let mut number = 1;
    loop {
        let path = parent.join(format!("{stem}-{number}"));
        match fs::create_dir(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => number += 1,
            made => return made.map(|()| path),
        }
    }
}
