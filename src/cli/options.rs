//! Flags that several commands share.

use std::path::PathBuf;

use clap::{Args, ValueEnum, value_parser};

use crate::input::NetworkRequest;
use crate::jobs::simulate::{TestRequest, USUAL_BAND};
use crate::protocol::Loads;

#[derive(Args)]
pub struct NetworkOptions {
    /// A network file, or the name of a built-in one: six, mixed, mesh, saadat, limited, platoon, one-area,
    /// two-area, valley [default: six]
    pub network: Option<PathBuf>,
    /// Change a key of the network file, as in communication.links=full
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
}

impl NetworkOptions {
    pub fn request(&self, faults: &FaultOptions) -> NetworkRequest {
        NetworkRequest { faults: faults.faults.clone(), ..self.without_faults() }
    }

    pub fn without_faults(&self) -> NetworkRequest {
        let network = self.network.clone().unwrap_or("six".into());
        NetworkRequest { network, settings: self.settings.clone(), ..NetworkRequest::default() }
    }
}

#[derive(Args)]
pub struct FaultOptions {
    /// Add a fault, as in cut,between=mg2:mg3,from=6.5,until=14 or loss,probability=0.3. The kinds are cut,
    /// partition, outage, loss, burst, delay, duplicate, corrupt, rate, crash, trace, jam, offset, scale, noise, replay and
    /// trip. Add on=sensors or on=actuators, and agent=NAME, to strike there
    #[arg(long = "fault", value_name = "SPEC")]
    faults: Vec<String>,
}

#[derive(Args)]
pub struct TestOptions {
    /// The length of a rollout of the test, with its warm-up [default for `simulate` and `run`: 20]
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    seconds: Option<f64>,
    /// How many rollouts the test has, each with its own noise and random faults [likewise: 1]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1_000_000_000))]
    rollouts: Option<u64>,
    /// The time at the start of a rollout that cost and risk leave out [likewise: 0]
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    warmup: Option<f64>,
    /// The loads of the test [for `simulate`: all; for `run`: steps, if the network has any]
    #[arg(long)]
    load: Option<Load>,
}

#[derive(Args)]
pub struct QualityOptions {
    /// A frequency has settled when it stays within this deviation
    #[arg(long, value_name = "HZ", default_value_t = USUAL_BAND, value_parser = positive, allow_negative_numbers = true)]
    pub band: f64,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Load {
    All,
    Noise,
    Steps,
}

impl Load {
    pub fn loads(self) -> Loads {
        match self {
            Self::All => Loads::All,
            Self::Noise => Loads::Noise,
            Self::Steps => Loads::Steps,
        }
    }
}

impl TestOptions {
    pub fn request(&self) -> TestRequest {
        let loads = self.load.map(Load::loads);
        TestRequest { seconds: self.seconds, warmup: self.warmup, rollouts: self.rollouts, loads }
    }
}

pub fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    not_negative(text).ok().filter(|&value| value > 0.0).ok_or("give a finite number above zero")
}

pub fn not_negative(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|value| (0.0..f64::INFINITY).contains(value)).ok_or("give a finite number, zero or more")
}
