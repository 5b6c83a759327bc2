//! `files.json`: which command wrote each file of a folder, and a checksum that shows whether it was edited since.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::checkpoints::stored_checkpoints;
use super::staging::names_in;
use crate::output::summary::json_file;

pub const MANIFEST: &str = "files.json";

/// The first release kept no manifest. It wrote these files for every command, and `OWN_FILES` for some commands.
const COMMON_FILES: [&str; 5] = ["summary.json", "page.json", "report.html", "run.json", "network.toml"];
const OWN_FILES: [(&str, &[&str]); 10] = [
    ("run", &["gain.json", "learning.csv", "messages.csv", "trajectory.csv", "trajectory-without-faults.csv"]),
    ("learn", &["gain.json", "learning.csv", "messages.csv"]),
    ("simulate", &["trajectory.csv", "messages.csv"]),
    ("solve", &["gain.json"]),
    ("analyze", &["margins.csv"]),
    ("contingency", &["contingency.csv"]),
    ("sweep", &["sweep.csv"]),
    ("paper", &["cases.csv"]),
    ("report", &["comparison.csv"]),
    ("export", &["gain.json", "model.npz", "model.mat", "network.graphml", "network.dot"]),
];

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    format: u32,
    /// Tells this file from a user's of the same name.
    written_by: String,
    pub files: BTreeMap<String, Entry>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Entry {
    pub command: String,
    pub failed: bool,
    /// `None` for a checkpoint, which holds its own checksum.
    pub crc32: Option<u32>,
}

impl Manifest {
    /// Returns the folder's manifest, and the name under which to save it.
    pub fn read(folder: &Path) -> (Self, String) {
        let read = |name: &str| serde_json::from_slice::<Self>(&fs::read(folder.join(name)).ok()?).ok();
        for name in [MANIFEST, "files-tieline.json"] {
            if let Some(mut manifest) = read(name) {
                // Only names that are present are kept, so the manifest names nothing outside the folder.
                let present = names_in(folder);
                manifest.files.retain(|name, _| present.contains(name));
                return (manifest, name.into());
            }
        }
        let name = if folder.join(MANIFEST).symlink_metadata().is_ok() { "files-tieline.json" } else { MANIFEST };
        (Self { format: 1, written_by: "tieline".into(), files: inferred(folder) }, name.into())
    }

    pub fn to_json(&self) -> String {
        json_file(self)
    }
}

impl Entry {
    pub fn finds_gain(&self) -> bool {
        self.is_of_learning() || self.is_of_search()
    }

    pub fn is_of_search(&self) -> bool {
        ["solve", "design", "tune"].contains(&&*self.command)
    }

    pub fn is_of_learning(&self) -> bool {
        ["learn", "run"].contains(&self.command.as_str())
    }
}

/// The files of a folder that the first release wrote.
fn inferred(folder: &Path) -> BTreeMap<String, Entry> {
    let command = || {
        let summary: Value = serde_json::from_slice(&fs::read(folder.join("summary.json")).ok()?).ok()?;
        summary["command"].as_str().filter(|_| summary["format"] == 1).map(String::from)
    };
    let mut files = BTreeMap::new();
    let mut add = |name: &str, command: &str| {
        if let Ok(crc32) = checksum(&folder.join(name)) {
            files.insert(name.into(), Entry { command: command.into(), failed: false, crc32: Some(crc32) });
        }
    };
    let Some(command) = command() else { return files };
    let own = OWN_FILES.iter().filter(|(owner, _)| *owner == command).flat_map(|(_, names)| *names);
    COMMON_FILES.iter().chain(own).for_each(|name| add(name, &command));
    for name in names_in(folder).iter().filter(|name| name.starts_with("given-")) {
        add(name, &command);
    }
    // Another command may have followed the learning.
    if command != "run" && (folder.join("learning.csv").is_file() || !stored_checkpoints(folder).is_empty()) {
        ["gain.json", "learning.csv"].iter().for_each(|name| add(name, "learn"));
    }
    files
}

/// Fails for anything but a plain file.
pub fn checksum(path: &Path) -> io::Result<u32> {
    if !path.symlink_metadata()?.is_file() {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let (mut reader, mut hasher) = (BufReader::with_capacity(1 << 18, File::open(path)?), crc32fast::Hasher::new());
    loop {
        let bytes = reader.fill_buf()?;
        if bytes.is_empty() {
            return Ok(hasher.finalize());
        }
        hasher.update(bytes);
        let length = bytes.len();
        reader.consume(length);
    }
}
