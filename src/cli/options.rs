//! Flags that several commands share.

use std::num::NonZero;
use std::path::PathBuf;

use clap::{Args, ValueEnum, value_parser};

use crate::error::{Error, Result};
use crate::protocol::Loads;
use crate::runtime::Engine;
use crate::scenario::{Phase, Request, Scenario};
use crate::study::simulate::Test;

#[derive(Args)]
pub struct NetworkOptions {
    /// A network file, or the name of a built-in one: six, mixed, platoon
    #[arg(default_value = "six")]
    network: PathBuf,
    /// Change a key of the network file, as in communication.links=full
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
}

impl NetworkOptions {
    /// `phase` is when the `faults` apply, unless they say so themselves.
    pub fn load(&self, faults: &FaultOptions, phase: Phase) -> Result<Scenario> {
        Request { network: self.network.clone(), settings: self.settings.clone(), faults: faults.faults.clone(), phase }
            .load()
    }
}

#[derive(Args, Default)]
pub struct FaultOptions {
    /// Add a fault, as in cut,between=mg2:mg3,from=6.5,until=14 or loss,probability=0.3 or delay,seconds=0.2
    #[arg(long = "fault", value_name = "SPEC")]
    faults: Vec<String>,
}

#[derive(Args)]
pub struct EngineOptions {
    /// The same seed gives the same result, on any number of threads
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How many threads run rollouts [default: one for each core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
}

impl EngineOptions {
    pub fn engine(&self) -> Engine {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        Engine { seed: self.seed, threads: self.threads.map_or_else(cores, usize::from) }
    }
}

#[derive(Args)]
pub struct TestOptions {
    /// The length of a rollout of the test, with its warm-up
    #[arg(long, value_name = "S", default_value_t = 20.0, allow_negative_numbers = true)]
    seconds: f64,
    /// How many rollouts the test has, each with its own noise and random faults
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..=1_000_000_000))]
    rollouts: u64,
    /// The time at the start of a rollout that cost and risk leave out
    #[arg(long, value_name = "S", default_value_t = 0.0, allow_negative_numbers = true)]
    warmup: f64,
    /// The loads of the test [default: all; for `run`, steps if the network has any]
    #[arg(long)]
    load: Option<Load>,
    /// A frequency has settled when it stays within this deviation
    #[arg(long, value_name = "HZ", default_value_t = 0.01, value_parser = positive, allow_negative_numbers = true)]
    pub band: f64,
}

#[derive(Clone, Copy, ValueEnum)]
enum Load {
    All,
    Noise,
    Steps,
}

impl TestOptions {
    pub fn test(&self, scenario: &Scenario, usual: Loads) -> Result<Test> {
        let (ticks, warmup) = (scenario.ticks("--seconds", self.seconds)?, scenario.ticks("--warmup", self.warmup)?);
        if ticks <= warmup {
            let help = format!("make --seconds at least one tick ({} s) longer than --warmup", scenario.dt);
            return Err(Error::input("the test has no tick to measure").help(help));
        }
        let loads = self.load.map_or(usual, |load| match load {
            Load::All => Loads::All,
            Load::Noise => Loads::Noise,
            Load::Steps => Loads::Steps,
        });
        Ok(Test { ticks, warmup, rollouts: self.rollouts, loads })
    }
}

pub fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    not_negative(text).ok().filter(|&value| value > 0.0).ok_or("give a finite number above zero")
}

pub fn not_negative(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|value| (0.0..f64::INFINITY).contains(value)).ok_or("give a finite number, zero or more")
}
