//! The zip archive of an FMU, and its unpacked copies.

use std::ffi::CString;
use std::io::{self, Cursor, Read};
use std::path::{Component, Path, PathBuf};

use zip::ZipArchive;

use super::description::{FmuElement, ModelDescription};
use crate::error::{Error, Result};
use crate::interrupt;

const MOST_UNPACKED_BYTES: u64 = 1 << 30;
const MOST_DESCRIPTION_BYTES: u64 = 64 << 20;
const MOST_FILES: usize = 20_000;
/// No FMU needs these folders in order to run.
const SKIPPED_FOLDERS: [&str; 2] = ["sources", "documentation"];

/// An archive whose entries are safe to unpack. Reading it runs none of its code.
pub struct FmuArchive {
    /// What messages call the archive. A crash is reported by C code.
    pub name: CString,
    bytes: Vec<u8>,
    xml: Vec<u8>,
    /// Each file's position in the archive, and its path within the folder.
    files: Vec<(usize, PathBuf)>,
    pub description: ModelDescription,
}

impl FmuArchive {
    /// `name` is what error messages call the archive.
    pub fn read(bytes: Vec<u8>, name: &str) -> Result<Self> {
        let refusal = |why: String| Error::input(format!("{name} is refused: {why}"));
        let damaged = |cause: &dyn std::fmt::Display| {
            Error::input(format!("{name} cannot be read as an FMU, which is a zip archive: {cause}"))
                .help("export it again")
        };
        let mut zip = ZipArchive::new(Cursor::new(&bytes[..])).map_err(|cause| damaged(&cause))?;
        if zip.len() > MOST_FILES {
            return Err(refusal(format!("it has more than {MOST_FILES} files")));
        }
        let (mut files, mut size) = (Vec::new(), 0u64);
        for index in 0..zip.len() {
            let entry = zip.by_index_raw(index).map_err(|cause| damaged(&cause))?;
            // Some exporters write the separators of Windows.
            let text = String::from_utf8_lossy(entry.name_raw()).replace('\\', "/");
            let Some(path) = enclosed_path(&text).filter(|_| !entry.is_symlink()) else {
                return Err(refusal(format!("its entry {text:?} is a link, or leads out of its folder")));
            };
            size = size.saturating_add(entry.size());
            files.extend((!text.ends_with('/')).then_some((index, path)));
        }
        if size > MOST_UNPACKED_BYTES {
            return Err(refusal(format!("it unpacks to more than the limit of {} GB", MOST_UNPACKED_BYTES >> 30)));
        }
        let found = files.iter().find(|(_, path)| path == Path::new("modelDescription.xml"));
        let &(index, _) = found.ok_or_else(|| damaged(&"it has no modelDescription.xml"))?;
        let mut xml = Vec::new();
        copy_entry(&mut zip, index, MOST_DESCRIPTION_BYTES, &mut xml).map_err(|cause| damaged(&cause))?;
        let description = ModelDescription::parse(&xml, &[]).map_err(|why| {
            Error::input(format!("{name} cannot be used: {why}")).help("export it for co-simulation, with FMI 2 or 3")
        })?;
        Ok(Self { name: CString::new(name).unwrap_or_default(), bytes, xml, files, description })
    }

    /// Gives the arrays the sizes that these values of structural parameters set.
    pub fn resize(&mut self, structure: &[(FmuElement, f64)]) -> std::result::Result<(), String> {
        let value =
            |(element, value): &(FmuElement, f64)| (self.description.variables[element.variable].reference, *value);
        self.description = ModelDescription::parse(&self.xml, &Vec::from_iter(structure.iter().map(value)))?;
        Ok(())
    }

    /// The path of the shared library for this computer, within the FMU's folder.
    pub fn binary(&self) -> std::result::Result<&Path, String> {
        use std::env::consts::{ARCH, DLL_EXTENSION, OS};
        let system = if OS == "macos" { "darwin" } else { OS };
        let platform = format!("{ARCH}-{system}");
        let in_fmi_2 = format!("{}{}", system.replace("windows", "win"), usize::BITS);
        let name = format!("{}.{DLL_EXTENSION}", self.description.identifier);
        let paths = || self.files.iter().map(|(_, path)| path.as_path());
        let within = |folder: &String| paths().find(|path| *path == Path::new("binaries").join(folder).join(&name));
        within(&platform).or(within(&in_fmi_2)).ok_or_else(|| {
            let folder = |path: &Path| Some(path.strip_prefix("binaries").ok()?.iter().next()?.display().to_string());
            let others = Vec::from_iter(std::collections::BTreeSet::from_iter(paths().filter_map(folder))).join(", ");
            let others = if others.is_empty() {
                "it has no binaries at all".into()
            } else {
                format!("it has binaries for {others}")
            };
            format!("it has no {name} for this computer, which is {platform}; {others}")
        })
    }

    pub fn unpack(&self) -> io::Result<UnpackedFmu> {
        let folder = UnpackedFmu::new()?;
        let mut zip = ZipArchive::new(Cursor::new(&self.bytes[..]))?;
        let is_needed = |path: &Path| !SKIPPED_FOLDERS.iter().any(|folder| path.starts_with(folder));
        for (index, path) in self.files.iter().filter(|(_, path)| is_needed(path)) {
            // Without the lock, a signal could remove the folder just before this loop makes it again.
            let _signals = interrupt::lock_unfinished();
            let path = folder.path().join(path);
            path.parent().map(std::fs::create_dir_all).transpose()?;
            let mut options = std::fs::OpenOptions::new();
            // Some FMUs start a program among their resources.
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o700);
            let mut file = options.write(true).create(true).truncate(true).open(path)?;
            copy_entry(&mut zip, *index, MOST_UNPACKED_BYTES, &mut file)?;
        }
        Ok(folder)
    }
}

/// Returns `None` if the path could lead out of the folder, on any system.
fn enclosed_path(name: &str) -> Option<PathBuf> {
    let parts = || Path::new(name).components().filter(|part| *part != Component::CurDir);
    let is_plain = !name.contains([':', '\0']) && parts().all(|part| matches!(part, Component::Normal(_)));
    is_plain.then(|| parts().collect())
}

/// Stops at the size that the archive states, so that the limits hold even if the stated size is false.
fn copy_entry(zip: &mut ZipArchive<Cursor<&[u8]>>, index: usize, limit: u64, to: &mut dyn io::Write) -> io::Result<()> {
    let entry = zip.by_index(index)?;
    let most = entry.size().min(limit);
    match io::copy(&mut entry.take(most + 1), to)? > most {
        true => Err(io::Error::other(format!("a file in it unpacks to more than the {most} bytes that it may have"))),
        false => Ok(()),
    }
}

/// A private folder, which is removed when this value is dropped or a signal ends the program.
pub struct UnpackedFmu(PathBuf);

impl UnpackedFmu {
    fn new() -> io::Result<Self> {
        let mut unfinished = interrupt::lock_unfinished();
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let folder = builder.prefix("tieline-fmu-").tempdir()?;
        let path = folder.path().to_path_buf();
        unfinished.insert(path.clone(), Box::new(move || drop(folder)));
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for UnpackedFmu {
    fn drop(&mut self) {
        let mut unfinished = interrupt::lock_unfinished();
        unfinished.remove(&self.0).into_iter().for_each(|remove| remove());
    }
}
