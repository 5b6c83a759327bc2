//! `import`, `export` and `report`.

use std::path::PathBuf;

use clap::Args;

use super::options::NetworkOptions;
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::input::import;
use crate::jobs::compare;
use crate::jobs::export::ExportJob;

/// Make a network file out of CSV tables, Excel workbooks or GraphML, and write it to standard output
#[derive(Args)]
#[command(after_help = "Example:\n  tieline import microgrids.csv lines.csv loads.csv > network.toml")]
pub struct ImportCommand {
    /// GraphML; or tables of lines (from, to), of microgrids (name) and of loads (time)
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

/// Write the model for NumPy and MATLAB, the graph as DOT and GraphML, and plots as SVG
#[derive(Args)]
#[command(after_help = "Example:\n  tieline export mixed --gain optimal --plots results/run-mixed-1 --out exported")]
pub struct ExportCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// The gain to export as K: a file, or start, zero, lqr, optimal, pi or pi:KP,KI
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
pub struct ReportCommand {
    /// Output folders of earlier commands
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputOptions,
}

impl ImportCommand {
    pub fn execute(self) -> Result<Ending> {
        Ok(Ending::Text(import(&self.files)?))
    }
}

impl ExportCommand {
    pub fn execute(self) -> Result<Ending> {
        let job = ExportJob { network: self.network.without_faults(), gain: self.gain, plots: self.plots };
        Ok(self.output.deliver(job.run(&self.output.destination())?))
    }
}

impl ReportCommand {
    pub fn execute(self) -> Result<Ending> {
        Ok(self.output.deliver(compare::run(&self.folders, &self.output.destination())?))
    }
}
