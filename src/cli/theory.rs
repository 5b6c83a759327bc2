use std::path::PathBuf;

use clap::{Args, value_parser};

use super::method::Coordinates;
use super::options::{FaultOptions, NetworkOptions, positive};
use super::output::{Ending, OutputOptions};
use crate::analysis::Problem;
use crate::error::Result;
use crate::report;
use crate::study::gains;
use crate::study::theory::{Question, examine};

/// Estimate the constants of the paper's theorems, and say how stationary a gain is
#[derive(Args)]
#[command(after_help = "Example:\n  tieline theory six --gain learned/gain.json")]
pub struct Theory {
    #[command(flatten)]
    network: NetworkOptions,
    /// The gain whose stationarity is wanted: a file, or start, zero, lqr or optimal
    #[arg(long, value_name = "G", default_value = "optimal")]
    gain: PathBuf,
    /// Theorem 2's large constant
    #[arg(long, value_name = "α", default_value_t = 1000.0, value_parser = positive)]
    alpha: f64,
    /// How many points of each sublevel set to examine
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(1..=1_000_000))]
    points: u32,
    /// The seed from which they are drawn
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    coordinates: Coordinates,
}

impl Theory {
    pub fn execute(self) -> Result<Ending> {
        let mut scenario = self.network.load_small(&FaultOptions::default(), Problem::admit)?;
        let (gain, folder) = (gains::resolve(&self.gain, &mut scenario)?, self.output.folder_if_named()?);
        let (settings, epsilon) = (self.coordinates.settings(), self.coordinates.epsilon);
        let question = Question { settings, epsilon, alpha: self.alpha, points: self.points as usize, seed: self.seed };
        self.output.deliver(report::examined(&scenario, &examine(&scenario, &gain, &question)?), folder)
    }
}
