//! `import`, `export` and `report`.

use std::path::PathBuf;

use clap::Args;

use super::options::NetworkOptions;
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::input::{CaseOptions, import};
use crate::jobs::compare;
use crate::jobs::export::ExportJob;

/// Make a network file out of a PSS/E or MATPOWER case, tables or GraphML, and write it to standard output
#[derive(Args)]
#[command(after_help = "Examples:\n  tieline import grid.raw grid.dyr --load-step bus=7,size=20 > network.toml\n  \
                        tieline import microgrids.csv lines.csv loads.csv > network.toml")]
pub struct ImportCommand {
    /// A case (.raw, .m or .mat) with any .dyr files; GraphML; or CSV or Excel tables of lines (from, to), of
    /// microgrids (name) and of loads (time)
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// What makes a microgrid: generator, area, or a number of coherent groups [default: generator, up to 100 of them]
    #[arg(long, value_name = "WHAT", help_heading = "Of a case")]
    per: Option<String>,
    /// A load step at a bus, in MW and from second 1 unless `at` says otherwise; may be repeated
    #[arg(long, value_name = "bus=B,size=MW,at=S", help_heading = "Of a case")]
    load_step: Vec<String>,
    /// The nominal frequency [default: the case's, or else 60]
    #[arg(long, value_name = "HZ", help_heading = "Of a case")]
    frequency: Option<f64>,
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
        let options = CaseOptions { per: self.per, load_steps: self.load_step, frequency: self.frequency };
        Ok(Ending::Text(import(&self.files, &options)?))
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
