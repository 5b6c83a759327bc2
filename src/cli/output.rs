//! Results go to standard output and the output folder. Warnings and progress go to standard error.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Write};
use std::sync::{Mutex, OnceLock};

use tracing::{Level, Metadata};
use tracing_subscriber::fmt::writer::MakeWriterExt;

use crate::error::{Error, Result};
use crate::jobs::catalogue::Written;
use crate::output::folder::REPORT;
use crate::output::progress;
use crate::output::verdict::Caller;

/// What a command leaves to be printed.
pub enum Ending {
    Text(String),
    Results { written: Box<Written>, json: bool },
}

impl Ending {
    pub(super) fn print(self) -> Result<()> {
        let (Written { outcome, paths }, json) = match self {
            Self::Text(text) => return print(&text),
            Self::Results { written, json } => (*written, json),
        };
        let report = paths.iter().find(|(usual, _)| usual == REPORT);
        let report = report.map(|(_, path)| format!("Report: {}\n", path.display()));
        if json {
            write!(std::io::stderr(), "{}", report.unwrap_or_default()).ok();
            print(&outcome.summary_text())?;
        } else {
            print(&(outcome.page.to_text() + &report.map_or(String::new(), |report| format!("\n{report}"))))?;
        }
        outcome.failure(Caller::Program).map_or(Ok(()), |failure| Err(Error::failed(failure)))
    }
}

/// A copy of the standard output, which stays clean while an FMU prints.
static OWN_STDOUT: OnceLock<File> = OnceLock::new();

#[cfg(unix)]
pub fn keep_stdout_from_fmus() {
    use std::os::fd::AsFd;
    if io::stdout().as_fd().try_clone_to_owned().is_ok_and(|copy| OWN_STDOUT.set(copy.into()).is_ok()) {
        crate::fmu::give_up_stdout_descriptor();
    }
}

pub fn print(text: &str) -> Result<()> {
    let mut stdout: Box<dyn Write> = match OWN_STDOUT.get() {
        Some(own) => Box::new(own),
        None => Box::new(io::stdout().lock()),
    };
    (stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()))
        .map_err(|cause| Error::failed(format!("cannot write to standard output: {cause}")))
}

static SHOWN_WARNINGS: Mutex<BTreeSet<Vec<u8>>> = Mutex::new(BTreeSet::new());

struct Warnings {
    repeats: bool,
}

impl Write for Warnings {
    /// Each call receives one whole warning.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.repeats || SHOWN_WARNINGS.lock().is_ok_and(|mut given| given.insert(bytes.into())) {
            progress::write_above(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Sends warnings to standard error, each only once. A server `repeats` them, since each tells of a new event.
pub fn install_warnings(repeats: bool) {
    let is_shown = |event: &Metadata| *event.level() <= Level::WARN || event.target().starts_with("tieline");
    tracing_subscriber::fmt()
        .with_writer((move || Warnings { repeats }).with_filter(is_shown))
        .with_max_level(Level::INFO)
        .without_time()
        .with_target(false)
        .log_internal_errors(false)
        .try_init()
        .ok();
}
