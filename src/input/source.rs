//! Reads users' files, and their text however an editor saved it.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result, Source};
use crate::interrupt::Scope;

/// No file may be larger, nor what a compressed one unpacks to. Only a table of loads gets near this size.
pub const MOST_BYTES: usize = 256 << 20;
/// No text that becomes a tree of settings may be larger, since the tree takes far more memory.
const MOST_SETTINGS_BYTES: usize = 64 << 20;

/// Stands for the folder of a text that may not refer to files. No real path has a NUL in it.
pub const NOWHERE: &str = "\0";

/// Every file that the job has read as an input, so that it writes over none.
pub fn files_read() -> BTreeSet<PathBuf> {
    Scope::current().files_read().clone()
}

/// A path that a file in `folder` gives.
pub fn locate(folder: &Path, name: &str) -> PathBuf {
    if folder == Path::new(NOWHERE) { folder.into() } else { folder.join(name) }
}

/// Does `work` on the table that the caller holds under this path's name, if there is one.
fn with_attached<T>(path: &Path, work: fn(&Vec<u8>) -> T) -> Option<T> {
    Scope::current().attached().get(path.file_name()?.to_str()?).map(work)
}

/// `FILE:PART` names one sheet of a workbook, or one array of several. `None` if there is no such file.
pub fn file_and_part(path: &Path) -> Option<(&Path, Option<&str>)> {
    if path.exists() || with_attached(path, |_| ()).is_some() {
        return Some((path, None));
    }
    let (file, part) = path.to_str()?.rsplit_once(':')?;
    Path::new(file).is_file().then_some((Path::new(file), Some(part)))
}

pub fn built_in(name: &str, text: &str) -> Arc<Source> {
    Arc::new(Source { name: name.into(), text: text.into() })
}

fn too_large(name: &str, limit: usize) -> Error {
    Error::input(format!("{name} is larger than the limit of {} MB", limit >> 20))
}

pub fn admit_settings(name: &str, bytes: usize) -> Result<()> {
    if bytes > MOST_SETTINGS_BYTES { Err(too_large(name, MOST_SETTINGS_BYTES)) } else { Ok(()) }
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    if let Some(bytes) = with_attached(path, Vec::clone) {
        return Ok(bytes);
    }
    let name = path.display().to_string();
    let unreadable = |cause| Error::input(format!("cannot read {name}: {cause}")).help("check the path");
    let mut file = File::open(path).map_err(unreadable)?;
    Scope::current().files_read().extend(path.canonicalize());
    let length = file.metadata().map_or(0, |metadata| metadata.len());
    read_within_limit(&mut file, length, &name)
}

/// `length` is what the reader promises, if anything.
pub fn read_within_limit(reader: &mut dyn Read, length: u64, name: &str) -> Result<Vec<u8>> {
    if length > MOST_BYTES as u64 {
        return Err(too_large(name, MOST_BYTES));
    }
    let mut bytes = Vec::with_capacity(length as usize);
    let read = reader.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes);
    match read.map_err(|cause| Error::input(format!("cannot read {name}: {cause}")).help("check the file"))? {
        0..=MOST_BYTES => Ok(bytes),
        _ => Err(too_large(name, MOST_BYTES)),
    }
}

pub fn read_text(path: &Path) -> Result<Arc<Source>> {
    text_of(read_bytes(path)?, &path.display().to_string())
}

pub fn text_of(bytes: Vec<u8>, name: &str) -> Result<Arc<Source>> {
    let help = match bytes[..] {
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "if it is an old Excel workbook, save it as .xlsx or CSV",
        [0x1f, 0x8b, ..] => "it is compressed with gzip: unpack it",
        [b'P', b'K', 3, 4, ..] => "give a workbook to `tieline import`, and an .npz file as a matrix or a gain",
        _ if name.ends_with(".mat") => "a .mat file can give a matrix or a gain, if it was saved with '-v7' or '-v6'",
        _ => "save it as UTF-8 text",
    };
    match decode(bytes, name) {
        Some(text) => Ok(Arc::new(Source { name: name.into(), text })),
        None => Err(Error::input(format!("{name} is not a text file")).help(help)),
    }
}

/// UTF-8 is changed in place, since a table may be large.
fn decode(mut bytes: Vec<u8>, name: &str) -> Option<String> {
    use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
    let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or(match bytes[..] {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ if std::str::from_utf8(&bytes).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    bytes.drain(..mark);
    if encoding != UTF_8 {
        bytes = encoding.decode_without_bom_handling_and_without_replacement(&bytes)?.into_owned().into_bytes();
    }
    if bytes.contains(&0) {
        return None;
    }
    if encoding == WINDOWS_1252 {
        tracing::warn!("{name} is not UTF-8, and is read as Windows-1252; if names look wrong, save it as UTF-8");
    }
    if bytes.contains(&b'\r') {
        let mut follows_return = false;
        bytes.retain_mut(|byte| {
            let is_return = *byte == b'\r';
            let ends_pair = std::mem::replace(&mut follows_return, is_return) && *byte == b'\n';
            *byte = if is_return { b'\n' } else { *byte };
            !ends_pair
        });
    }
    String::from_utf8(bytes).ok()
}
