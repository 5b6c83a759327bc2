//! Results go to standard output and the output folder; progress goes to standard error.

use std::io::Write;

use crate::error::{Error, Result};
use crate::jobs::catalogue::Written;
use crate::output::folder::REPORT;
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

pub fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    (stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()))
        .map_err(|cause| Error::failed(format!("cannot write to standard output: {cause}")))
}
