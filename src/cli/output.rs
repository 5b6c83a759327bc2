//! Results go to standard output and the output folder; progress goes to standard error.

use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{Error, Result};
use crate::report::{Folder, Outcome};
use crate::runtime::nats::Moved;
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
        self.folder_called(&format!("{command}-{}", scenario.stem))
    }

    pub fn folder_called(&self, stem: &str) -> Result<Folder> {
        Folder::prepare(self.out.as_deref(), stem)
    }

    pub fn folder_or(&self, usual: &Path) -> Result<Folder> {
        Folder::prepare(Some(self.out.as_deref().unwrap_or(usual)), "")
    }

    /// For a command that writes files only when asked.
    pub fn folder_if_named(&self) -> Result<Option<Folder>> {
        self.out.as_deref().map(|path| Folder::prepare(Some(path), "")).transpose()
    }

    pub fn deliver(&self, outcome: Outcome, folder: Option<Folder>) -> Result<Ending> {
        Ok(Ending::Results { outcome: outcome.into(), folder, json: self.json })
    }
}

/// What a command leaves to be written.
pub enum Ending {
    Text(String),
    Results { outcome: Box<Outcome>, folder: Option<Folder>, json: bool },
}

impl Ending {
    pub fn folder(&self) -> Option<&Folder> {
        if let Self::Results { folder, .. } = self { folder.as_ref() } else { None }
    }

    pub fn write(self) -> Result<()> {
        let (outcome, folder, json) = match self {
            Self::Text(text) => return print(&text),
            Self::Results { outcome, folder, json } => (outcome, folder, json),
        };
        let mut text = if json { outcome.summary_text() } else { outcome.page.to_text() };
        if let Some(mut folder) = folder {
            folder.finish(&outcome)?;
            let pointer = format!("Report: {}", folder.path().join("report.html").display());
            if json {
                writeln!(std::io::stderr(), "{pointer}").ok();
            } else {
                text += &format!("\n{pointer}\n");
            }
        }
        print(&text)?;
        if outcome.failed { Err(Error::failed(&outcome.page.verdict)) } else { Ok(()) }
    }
}

/// It shows only on a terminal, and clears itself when dropped.
pub fn progress_bar(template: &str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length).with_style(style).with_finish(ProgressFinish::AndClear)
}

/// How a node or a worker ends: with these keys and `transport` as JSON, or else with a line of text.
pub fn transport_ending(moved: &Moved, keys: Option<serde_json::Value>) -> Result<Ending> {
    let text = keys.map_or(
        format!("Sent {} frames and received {}.\n", moved.frames_sent, moved.frames_received),
        |mut keys| {
            keys["transport"] = serde_json::json!(moved);
            format!("{keys:#}\n")
        },
    );
    Ok(Ending::Text(text))
}

pub fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    (stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()))
        .map_err(|cause| Error::failed(format!("cannot write to standard output: {cause}")))
}
