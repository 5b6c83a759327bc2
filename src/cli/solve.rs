use std::path::PathBuf;

use clap::Args;

use super::options::{FaultOptions, NetworkOptions, not_negative};
use super::output::{Ending, OutputOptions};
use crate::analysis::Problem;
use crate::error::{Error, Result};
use crate::report;
use crate::study::gains;

/// Find the best gain under the links and the bounds, from the model
#[derive(Args)]
#[command(after_help = "Example:\n  tieline solve mixed --set communication.links=full")]
pub struct Solve {
    #[command(flatten)]
    network: NetworkOptions,
    /// Minimise cost + λ × risk and ignore the bounds. Further values go to further constraints
    #[arg(long, value_name = "λ", value_delimiter = ',', value_parser = not_negative, allow_negative_numbers = true)]
    multiplier: Vec<f64>,
    /// The gain to start from: a file, or start, zero or lqr
    #[arg(long, value_name = "G", default_value = "start")]
    start: PathBuf,
    #[command(flatten)]
    output: OutputOptions,
}

impl Solve {
    pub fn execute(mut self) -> Result<Ending> {
        let mut scenario = self.network.load_small(&FaultOptions::default(), Problem::admit)?;
        let constraints = scenario.constraints.len();
        if self.multiplier.len() > constraints {
            return Err(Error::input("--multiplier has too many values").help(format!("give at most {constraints}")));
        }
        let start = gains::resolve(&self.start, &mut scenario)?;
        let problem = Problem::new(&scenario, &start)?;
        let folder = self.output.folder("solve", &scenario)?;
        let optimum = if self.multiplier.is_empty() {
            problem.optimum()?
        } else {
            self.multiplier.resize(constraints, 0.0);
            problem.at_multipliers(&self.multiplier)?
        };
        let radius = problem.model.exact(&optimum.k).spectral_radius;
        self.output.deliver(report::solved(&scenario, &optimum, radius), Some(folder))
    }
}
