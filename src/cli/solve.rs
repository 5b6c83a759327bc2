//! The flags of `solve`.

use std::path::PathBuf;

use clap::Args;

use super::options::{FaultOptions, NetworkOptions, not_negative};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::solve;

/// Find the best gain under the links and the bounds, from the model
#[derive(Args)]
#[command(
    after_help = "A fault must be a loss, a fixed delay, a cut or a crash that never ends.\n\nExample:\n  tieline solve mixed --set communication.links=full"
)]
pub struct SolveCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// Minimise cost + λ × risk and ignore the bounds. Further values go to further constraints
    #[arg(long, value_name = "λ", value_delimiter = ',', value_parser = not_negative, allow_negative_numbers = true)]
    multiplier: Vec<f64>,
    /// The gain to start from: a file, or start, zero or lqr
    #[arg(long, value_name = "G", default_value = "start")]
    start: PathBuf,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    output: OutputOptions,
}

impl SolveCommand {
    pub fn execute(self) -> Result<Ending> {
        let finished =
            solve::run(self.network.request(&self.faults), &self.start, self.multiplier, &self.output.destination())?;
        Ok(self.output.deliver(finished))
    }
}
