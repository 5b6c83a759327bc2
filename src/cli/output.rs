//! Results go to standard output and the output folder; progress goes to standard error.

use std::io::Write;
use std::path::PathBuf;

use clap::Args;

use crate::error::{Error, Result};
use crate::output::destination::{Destination, Finished};
use crate::output::folder::Folder;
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

impl Ending {
    /// `add_files` gets the folder when the job's own files wait in it.
    pub fn write(self, add_files: &dyn Fn(&mut Folder) -> Result<()>) -> Result<()> {
        let (outcome, folder, json) = match self {
            Self::Text(text) => return print(&text),
            Self::Results { outcome, folder, json } => (outcome, folder, json),
        };
        let mut text = if json { outcome.summary_text() } else { outcome.page.to_text() };
        if let Some(mut folder) = folder {
            folder.stage(&outcome)?;
            add_files(&mut folder)?;
            let pointer = format!("Report: {}", folder.publish()?.display());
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

pub fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    (stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()))
        .map_err(|cause| Error::failed(format!("cannot write to standard output: {cause}")))
}
