//! Results go to standard output and the output folder; progress goes to standard error.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use crate::error::{Error, Result};
use crate::output::destination::{Destination, Finished};
use crate::output::folder::{Folder, REPORT};
use crate::output::outcome::Outcome;

#[derive(Args)]
pub struct OutputOptions {
    /// The output folder. Earlier results in it are replaced when the job has succeeded [default: a new one in results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
}

impl OutputOptions {
    pub fn destination(&self) -> Destination {
        Destination(self.out.clone())
    }

    pub fn deliver(&self, finished: Finished) -> Ending {
        Ending::Results { outcome: finished.outcome.into(), folder: finished.folder.map(Box::new), json: self.json }
    }
}

/// What a command leaves to be written.
pub enum Ending {
    Text(String),
    Results { outcome: Box<Outcome>, folder: Option<Box<Folder>>, json: bool },
}

/// What has been written, and what is left to say.
pub struct Written {
    /// With results, their summary.
    pub text: String,
    /// Each file's usual name, and its path.
    pub files: Vec<(String, PathBuf)>,
    pub failure: Option<String>,
}

/// It gets the folder when the job's own files wait in it.
type AddFiles<'a> = &'a dyn Fn(&mut Folder) -> Result<()>;

impl Ending {
    pub fn write(self, add_files: AddFiles) -> Result<Written> {
        let (outcome, folder) = match self {
            Self::Text(text) => return Ok(Written { text, files: Vec::new(), failure: None }),
            Self::Results { outcome, folder, .. } => (outcome, folder),
        };
        let publish = |mut folder: Box<Folder>| {
            folder.stage(&outcome)?;
            add_files(&mut folder)?;
            folder.publish()
        };
        let files = folder.map_or(Ok(Vec::new()), publish)?;
        Ok(Written { text: outcome.summary_text(), files, failure: outcome.failed.then_some(outcome.page.verdict) })
    }

    /// Writes the files, and then what the program prints.
    pub fn print(self, add_files: AddFiles) -> Result<()> {
        let plain = match &self {
            Self::Results { outcome, json: false, .. } => Some(outcome.page.to_text()),
            _ => None,
        };
        let Written { text, files, failure } = self.write(add_files)?;
        let report =
            files.iter().find(|(usual, _)| usual == REPORT).map(|(_, path)| format!("Report: {}\n", path.display()));
        match (plain, report) {
            (Some(plain), Some(report)) => print(&format!("{plain}\n{report}"))?,
            (plain, report) => {
                write!(std::io::stderr(), "{}", report.unwrap_or_default()).ok();
                print(&plain.unwrap_or(text))?;
            }
        }
        failure.map_or(Ok(()), |verdict| Err(Error::failed(verdict)))
    }
}

pub fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    (stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()))
        .map_err(|cause| Error::failed(format!("cannot write to standard output: {cause}")))
}
