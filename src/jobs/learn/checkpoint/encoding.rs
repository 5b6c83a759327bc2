//! The bytes of one checkpoint.

use std::path::Path;

use super::conversion::{LearningTask, Progress, Resumption, WorkingState};
use super::format_1::migrate;
use super::record::{Record, StoredProgress, StoredTask};
use crate::error::{Error, Result};
use crate::model::Scenario;
use crate::output::folder::CHECKPOINT_HEADING;
use crate::protocol::{decode_large, encode, verify};

const FORMAT: u32 = 2;

pub fn checkpoint_bytes(task: &StoredTask, scenario: &Scenario, mut progress: Option<Progress>) -> Result<Vec<u8>> {
    let record = Record {
        format: FORMAT,
        task: task.clone(),
        progress: progress.as_mut().map(|progress| StoredProgress::new(scenario, progress)).transpose()?,
        working_state: progress.is_some().then(|| WorkingState::NAME.into()),
    };
    let mut bytes = format!("{CHECKPOINT_HEADING}{FORMAT}\n").into_bytes();
    let body = bytes.len();
    // Reserving keeps a long table of loads from being held twice while the buffer grows.
    bytes.reserve(task.network.len() + task.network.len() / 8);
    serde_json::to_writer(&mut bytes, &record).map_err(|cause| Error::failed(format!("cannot save: {cause}")))?;
    bytes.extend(b"\n\0");
    bytes.extend(progress.map(|progress| encode(&progress.working)).unwrap_or_default());
    bytes.extend(crc32fast::hash(&bytes[body..]).to_le_bytes());
    Ok(bytes)
}

pub struct OpenedCheckpoint {
    pub stored: StoredTask,
    pub task: LearningTask,
    /// This is `None` if learning had not yet made an iteration.
    pub resumed: Option<Resumption>,
}

/// Returns `None` if the file is damaged.
pub fn open_checkpoint(bytes: &[u8], path: &Path) -> Result<Option<OpenedCheckpoint>> {
    let Some((format, body)) = checked_body(bytes) else { return Ok(None) };
    // The checksum does not cover the heading, so the body must repeat the heading's format number.
    let (record, working) = match decoded(body) {
        Some((record, working)) if record.format == format && format <= FORMAT => (record, working),
        Some((record, _)) if record.format != format => return Ok(None),
        _ if format > FORMAT => {
            let message = format!("{} has checkpoint format {format}", path.display());
            return Err(Error::input(message).help("use a later release of tieline"));
        }
        _ => return Ok(None),
    };
    let task = record.task.unpack()?;
    let Some(progress) = record.progress else {
        return Ok(Some(OpenedCheckpoint { stored: record.task, task, resumed: None }));
    };
    let Some(achieved) = progress.unpack(&task.file.scenario) else { return Ok(None) };
    let is_same_learner = record.working_state.as_deref() == Some(WorkingState::NAME);
    let resumed = match is_same_learner.then(|| decode_large(working)).flatten() {
        Some(working) => Resumption::Exact(Progress { history: achieved.history, working }.into()),
        None => {
            if achieved.stop.is_none() {
                tracing::warn!("{} is of another release's learner, so learning goes on from its gain", path.display());
            }
            Resumption::FromGain(achieved.into())
        }
    };
    Ok(Some(OpenedCheckpoint { stored: record.task, task, resumed: Some(resumed) }))
}

/// Returns the heading's format number and the bytes between the heading and the checksum, if the checksum is right.
fn checked_body(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let mut parts = bytes.splitn(2, |&byte| byte == b'\n');
    let format = std::str::from_utf8(parts.next()?).ok()?.strip_prefix(CHECKPOINT_HEADING)?.parse().ok()?;
    Some((format, verify(parts.next()?)?))
}

/// Splits the body into the record and the bytes of the working state.
fn decoded(body: &[u8]) -> Option<(Record, &[u8])> {
    let mut parts = body.splitn(2, |&byte| byte == 0);
    match serde_json::from_slice(parts.next()?) {
        Ok(record) => Some((record, parts.next()?)),
        Err(_) => Some((migrate(body)?, &[])),
    }
}
