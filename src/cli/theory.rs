//! The flags of `theory`.

use std::path::PathBuf;

use clap::{Args, value_parser};

use super::method::Coordinates;
use super::options::{NetworkOptions, positive};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::theory::{Question, TheoryJob};

/// Estimate the constants of the paper's theorems, and say how stationary a gain is
#[derive(Args)]
#[command(after_help = "Example:\n  tieline theory six --gain learned/gain.json")]
pub struct TheoryCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// The gain whose stationarity is wanted: a file, or start, zero, lqr, optimal, pi or pi:KP,KI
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

impl TheoryCommand {
    pub fn execute(self) -> Result<Ending> {
        let question = Question {
            settings: self.coordinates.settings(),
            epsilon: self.coordinates.epsilon,
            alpha: self.alpha,
            points: self.points as usize,
            seed: self.seed,
        };
        let job = TheoryJob { network: self.network.without_faults(), gain: self.gain, question };
        Ok(self.output.deliver(job.run(&self.output.destination())?))
    }
}
