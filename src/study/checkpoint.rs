//! Learning, saved between two iterations. Going on from it gives the same result, to the byte.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::learn::{Method, Settings};
use crate::coordinator::{AnyLearner, Iteration, Ledger};
use crate::error::{Error, Result};
use crate::protocol::{encode, verify};
use crate::runtime::Snapshot;
use crate::scenario::{Gain, Request, Scenario};

/// The first line of the file. What follows is the task and its progress in the wire format, so any change to a
/// type within it needs a new version here, and a migration from the old one.
const HEADING: &str = "tieline checkpoint ";
const VERSION: u32 = 1;
const FILES: [&str; 2] = ["checkpoint.bin", "checkpoint-previous.bin"];

/// What was asked for.
#[derive(Clone, Serialize, Deserialize)]
pub struct Task {
    pub network: String,
    pub start: String,
    pub method: Method,
    pub budget: Option<u64>,
    pub seed: u64,
}

/// How far learning has come.
#[derive(Clone, Serialize, Deserialize)]
pub struct Progress {
    pub learner: AnyLearner,
    pub ledger: Ledger,
    pub history: Vec<Iteration>,
    pub runtime: Snapshot,
}

impl Task {
    pub fn new(scenario: &Scenario, settings: &Settings, seed: u64) -> Self {
        Self {
            network: scenario.to_toml(),
            start: settings.start.to_json(&scenario.structure),
            method: settings.method.clone(),
            budget: settings.budget,
            seed,
        }
    }

    pub fn unpack(&self) -> Result<(Scenario, Settings)> {
        let scenario = Request::from_text(&self.network)?;
        let start = Gain::from_text(&self.start, &scenario.structure)?;
        Ok((scenario, Settings { method: self.method.clone(), budget: self.budget, start }))
    }
}

pub struct Checkpoints {
    folder: PathBuf,
    pub task: Task,
    pub interval: Duration,
    /// What to go on from.
    pub resumed: Option<Progress>,
    written: Instant,
    took: Duration,
    /// Whether the newest file is sound and of this task, and so worth keeping as the one before.
    keeps_newest: bool,
}

impl Checkpoints {
    pub fn new(folder: &Path, task: Task, interval: Duration) -> Self {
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
    pub fn open(folder: &Path, interval: Duration) -> Result<Self> {
        let mut damaged = Vec::new();
        for path in FILES.iter().map(|name| folder.join(name)).filter(|path| path.is_file()) {
            let Some((task, resumed)) = read(&path)? else {
                tracing::warn!("the checkpoint {} is damaged", path.display());
                damaged.push(path.display().to_string());
                continue;
            };
            return Ok(Self { resumed, keeps_newest: path.ends_with(FILES[0]), ..Self::new(folder, task, interval) });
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
    pub fn write(&mut self, progress: Option<&Progress>) -> Result<()> {
        let ([newest, previous], draft) =
            (FILES.map(|name| self.folder.join(name)), self.folder.join(".checkpoint.draft"));
        let start = Instant::now();
        let write = || {
            let mut file = File::create(&draft)?;
            file.write_all(format!("{HEADING}{VERSION}\n").as_bytes())?;
            file.write_all(&encode(&(&self.task, progress)))?;
            file.sync_all()?;
            if self.keeps_newest {
                fs::rename(&newest, &previous)?;
            } else if progress.is_none() {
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

/// `None` if the file is damaged.
fn read(path: &Path) -> Result<Option<(Task, Option<Progress>)>> {
    let bytes = fs::read(path).map_err(|cause| Error::input(format!("cannot read {}: {cause}", path.display())))?;
    let mut parts = bytes.splitn(2, |&byte| byte == b'\n');
    let version =
        parts.next().and_then(|line| std::str::from_utf8(line).ok()?.strip_prefix(HEADING)?.parse::<u32>().ok());
    match (version, parts.next().filter(|body| verify(body).is_some())) {
        (Some(VERSION), Some(body)) => Ok(crate::protocol::decode_large(body)),
        (Some(version), Some(_)) if version > VERSION => {
            Err(Error::input(format!("{} has checkpoint format {version}", path.display()))
                .help("use a later release of tieline"))
        }
        _ => Ok(None),
    }
}
