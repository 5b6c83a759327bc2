//! Results go to standard output and the output folder; progress goes to standard error.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;

use crate::error::{Error, Result};
use crate::report::{Folder, Outcome};
use crate::scenario::Scenario;

#[derive(Args)]
pub struct OutputOptions {
    /// The output folder, whose files are replaced [default: a new one in results/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
}

impl OutputOptions {
    pub fn folder(&self, command: &str, scenario: &Scenario) -> Result<Folder> {
        Folder::prepare(self.out.as_deref(), &format!("{command}-{}", scenario.stem))
    }

    /// For a command that writes files only when asked.
    pub fn folder_if_named(&self) -> Result<Option<Folder>> {
        self.out.as_deref().map(|path| Folder::prepare(Some(path), "")).transpose()
    }

    pub fn deliver(&self, outcome: &Outcome, folder: Option<Folder>) -> Result<ExitCode> {
        let mut text = if self.json { outcome.summary_text() } else { outcome.page.to_text() };
        if let Some(mut folder) = folder {
            folder.finish(outcome)?;
            let pointer = format!("Report: {}", folder.path().join("report.html").display());
            if self.json {
                writeln!(std::io::stderr(), "{pointer}").ok();
            } else {
                text += &format!("\n{pointer}\n");
            }
        }
        print(&text)?;
        if outcome.failed { Err(Error::failed(&outcome.page.verdict)) } else { Ok(ExitCode::SUCCESS) }
    }
}

pub fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    (stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()))
        .map_err(|cause| Error::failed(format!("cannot write to standard output: {cause}")))
}
