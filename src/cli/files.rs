//! `import`, `export` and `report`.

use std::path::PathBuf;

use clap::Args;

use super::options::{FaultOptions, NetworkOptions};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::report;
use crate::scenario::{Phase, import};
use crate::study::gains;

/// Make a network file out of CSV tables or GraphML, and write it to standard output
#[derive(Args)]
#[command(after_help = "Example:\n  tieline import microgrids.csv lines.csv loads.csv > network.toml")]
pub struct Import {
    /// GraphML; or tables of lines (from, to), of microgrids (name) and of loads (time)
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

/// Write the model for NumPy and MATLAB, the graph as DOT and GraphML, and plots as SVG
#[derive(Args)]
#[command(after_help = "Example:\n  tieline export mixed --gain optimal --plots results/run-mixed-1 --out exported")]
pub struct Export {
    #[command(flatten)]
    network: NetworkOptions,
    /// The gain to export as K: a file, or start, zero, lqr or optimal
    #[arg(long, value_name = "G", default_value = "start")]
    gain: PathBuf,
    /// An output folder whose plots are wanted
    #[arg(long, value_name = "DIR")]
    plots: Option<PathBuf>,
    #[command(flatten)]
    output: OutputOptions,
}

/// Rebuild an output folder's page, or compare several folders
#[derive(Args)]
#[command(after_help = "Example:\n  tieline report results/run-six-1 results/run-six-2")]
pub struct Report {
    /// Output folders of earlier commands
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputOptions,
}

impl Import {
    pub fn execute(self) -> Result<Ending> {
        Ok(Ending::Text(import(&self.files)?.to_toml()))
    }
}

impl Export {
    pub fn execute(self) -> Result<Ending> {
        let mut scenario = self.network.load(&FaultOptions::default(), Phase::Test)?;
        let (gain, plots) =
            (gains::resolve(&self.gain, &mut scenario)?, self.plots.as_deref().map(report::reopened).transpose()?);
        let folder = self.output.folder("export", &scenario)?;
        let outcome = report::exported(&scenario, &gain, plots.as_ref().map(|run| &run.page), &folder)?;
        self.output.deliver(outcome, Some(folder))
    }
}

impl Report {
    pub fn execute(self) -> Result<Ending> {
        let reopen = |folder: &PathBuf| Ok((folder.display().to_string(), report::reopened(folder)?));
        let mut runs = self.folders.iter().map(reopen).collect::<Result<Vec<_>>>()?;
        match &self.folders[..] {
            [only] => self.output.deliver(runs.remove(0).1, Some(self.output.folder_or(only)?)),
            _ => self.output.deliver(report::compared(&runs), Some(self.output.folder_called("comparison")?)),
        }
    }
}
