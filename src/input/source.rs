//! Reads users' text files, however their editor saved them.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::{Error, Result, Source};

const MOST_BYTES: u64 = 64 << 20;

/// Stands for the folder of a text that may not refer to files. No real path has a NUL in it.
pub const NOWHERE: &str = "\0";

/// A path that a file in `folder` gives.
pub fn locate(folder: &Path, name: &str) -> PathBuf {
    if folder == Path::new(NOWHERE) { folder.into() } else { folder.join(name) }
}

pub fn built_in(name: &str, text: &str) -> Arc<Source> {
    Arc::new(Source { name: name.into(), text: text.into() })
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let name = path.display().to_string();
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MOST_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::input(format!("cannot read {name}: {cause}")).help("check the path"))?;
    if bytes.len() as u64 > MOST_BYTES {
        return Err(Error::input(format!("{name} is larger than the limit of {} MB", MOST_BYTES >> 20)));
    }
    Ok(bytes)
}

pub fn read_text(path: &Path) -> Result<Arc<Source>> {
    let name = path.display().to_string();
    match decode(&read_bytes(path)?, &name) {
        Some(text) => Ok(Arc::new(Source { name, text })),
        None => Err(Error::input(format!("{name} is not a text file")).help("save it as UTF-8 text")),
    }
}

fn decode(bytes: &[u8], name: &str) -> Option<String> {
    use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        _ if std::str::from_utf8(bytes).is_ok() => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[mark..])?;
    if encoding == WINDOWS_1252 && !text.contains('\0') {
        tracing::warn!("{name} is not UTF-8, and is read as Windows-1252; if names look wrong, save it as UTF-8");
    }
    (!text.contains('\0')).then(|| text.replace("\r\n", "\n").replace('\r', "\n"))
}
