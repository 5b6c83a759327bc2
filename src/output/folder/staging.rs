//! A locked folder, and the hidden one within it where files wait for their names.

use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use crate::error::{Error, Result};
use crate::interrupt;

const HIDDEN: &str = ".tieline-unfinished-";

pub struct Staging {
    pub folder: PathBuf,
    hidden: PathBuf,
    /// A handle on the folder, which holds the lock. The system releases the lock however the process ends.
    handle: Option<File>,
    checksums: Mutex<HashMap<String, RunningChecksum>>,
}

type RunningChecksum = Arc<Mutex<crc32fast::Hasher>>;

/// A staged file. Its checksum is updated with each write, so that a long file need not be read again.
pub struct WaitingFile {
    file: File,
    checksum: RunningChecksum,
}

impl Write for WaitingFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.file.write(bytes)?;
        self.checksum.lock().unwrap_or_else(PoisonError::into_inner).update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl WaitingFile {
    pub fn sync(&self) -> io::Result<()> {
        self.file.sync_all()
    }
}

impl Staging {
    /// Locks the folder that the user named, or else the first free `results/<stem>-N`.
    pub fn new(named: Option<&Path>, stem: &str) -> Result<Self> {
        let unusable = |cause: io::Error| {
            let path = named.unwrap_or(Path::new("results"));
            Error::input(format!("cannot write to the folder {}: {cause}", path.display()))
                .help("name another with --out")
        };
        let mut unfinished = interrupt::lock_unfinished();
        let is_fresh = named.is_none_or(|path| !path.exists());
        let folder = match named {
            Some(path) => fs::create_dir_all(path).map(|()| path.to_path_buf()),
            None => claim(Path::new("results"), stem),
        };
        let folder = folder.map_err(unusable)?;
        // Some file systems have no locks, and must still be usable.
        let handle = File::open(&folder).ok();
        if let Some(Err(TryLockError::WouldBlock)) = handle.as_ref().map(File::try_lock) {
            return Err(Error::input(format!("the folder {} is in use: another job has locked it", folder.display()))
                .help("wait for that job to end, or name another folder with --out"));
        }
        // Remove what a killed job left behind.
        for name in names_in(&folder).iter().filter(|name| name.starts_with(HIDDEN)) {
            fs::remove_dir_all(folder.join(name)).ok();
        }
        let hidden = folder.join(format!("{HIDDEN}{}", std::process::id()));
        fs::create_dir(&hidden).map_err(unusable)?;
        let traces = (hidden.clone(), is_fresh.then(|| folder.clone()));
        let remove = move || {
            fs::remove_dir_all(traces.0).ok();
            // This fails, as it should, unless the folder is empty.
            traces.1.map(fs::remove_dir);
        };
        unfinished.insert(hidden.clone(), Box::new(remove));
        Ok(Self { folder, hidden, handle, checksums: Mutex::default() })
    }

    pub fn create(&self, name: &str, bytes: &[u8]) -> Result<WaitingFile> {
        let created = {
            let _held = interrupt::lock_unfinished();
            File::create(self.waiting(name))
        };
        let failure = |cause| self.failure(name, &cause);
        let mut file = WaitingFile { file: created.map_err(failure)?, checksum: RunningChecksum::default() };
        self.checksums.lock().unwrap_or_else(PoisonError::into_inner).insert(name.into(), file.checksum.clone());
        file.write_all(bytes).map_err(failure)?;
        Ok(file)
    }

    /// The CRC-32 of a waiting file so far.
    pub fn checksum(&self, name: &str) -> Option<u32> {
        Some(self.checksums.lock().ok()?.get(name)?.lock().ok()?.clone().finalize())
    }

    pub fn waiting(&self, name: &str) -> PathBuf {
        self.hidden.join(name)
    }

    pub fn waiting_names(&self) -> Vec<String> {
        names_in(&self.hidden)
    }

    /// Renames the waiting file `draft`. A draft that replaces a file is synced first, so a power cut cannot lose both.
    pub fn place(&self, draft: &str, name: &str) -> Result<()> {
        let (draft, target) = (self.waiting(draft), self.folder.join(name));
        let synced = match target.exists() {
            true => File::options().write(true).open(&draft).and_then(|file| file.sync_all()),
            false => Ok(()),
        };
        synced.and_then(|()| fs::rename(draft, target)).map_err(|cause| self.failure(name, &cause))
    }

    /// Makes the renamings so far outlast a power cut, where the file system can.
    pub fn sync(&self) {
        self.handle.as_ref().map(File::sync_all);
    }

    pub fn failure(&self, name: &str, cause: &io::Error) -> Error {
        Error::failed(format!("cannot write {}: {cause}", self.folder.join(name).display()))
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        let mut unfinished = interrupt::lock_unfinished();
        if let Some(remove) = unfinished.remove(&self.hidden) {
            remove();
        }
    }
}

pub fn names_in(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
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
