//! The flags of `learn`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::engine::{EngineOptions, HostOptions};
use super::method::MethodOptions;
use super::options::{FaultOptions, Load, NetworkOptions, not_negative, positive};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::learn::{EpisodeRequest, LearnJob, Resume};

/// Learn a gain from rollouts, without a model
#[derive(Args)]
#[command(after_help = "Example:\n  tieline learn mixed --budget 60000 --out learned")]
pub struct LearnCommand {
    #[command(flatten)]
    pub learning: LearningOptions,
    /// The loads to learn under. With load steps, each rollout is an episode that starts from rest [default: noise]
    #[arg(long)]
    load: Option<Load>,
    /// The length of an episode [default: twice the time of the last load step, and at least 20]
    #[arg(long, value_name = "S", value_parser = positive)]
    seconds: Option<f64>,
    #[command(flatten)]
    pub hosts: HostOptions,
}

/// What `learn` and `run` share.
#[derive(Args)]
pub struct LearningOptions {
    #[command(flatten)]
    network: NetworkOptions,
    #[command(flatten)]
    faults: FaultOptions,
    /// The most rollouts to spend, set-up and checks included [default: until the gain has settled;
    /// 2400000 for one-point]
    #[arg(long, value_name = "ROLLOUTS")]
    budget: Option<u64>,
    /// The gain to start from: a file, or start, zero, lqr, optimal, pi or pi:KP,KI. It is halved until it is stable [default: start]
    #[arg(long, value_name = "G")]
    start: Option<PathBuf>,
    /// Go on from the checkpoint in this output folder, which has the network, the seed and the method
    #[arg(long, value_name = "DIR")]
    resume: Option<PathBuf>,
    /// The time between checkpoints
    #[arg(long, value_name = "S", default_value_t = 10.0, value_parser = not_negative)]
    checkpoint_every: f64,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    pub output: OutputOptions,
    #[command(flatten)]
    method: MethodOptions,
}

impl LearnCommand {
    pub fn execute(self) -> Result<Ending> {
        let output = &self.learning.output;
        let episode = EpisodeRequest { loads: self.load.map(Load::loads), seconds: self.seconds };
        Ok(output.deliver(self.learning.job(episode)?.run(&*self.hosts.hosts(), &output.destination())?))
    }
}

impl LearningOptions {
    pub fn job(&self, episode: EpisodeRequest) -> Result<LearnJob> {
        Ok(LearnJob {
            network: self.network.request(&self.faults),
            method: self.method.method(self.budget.is_some())?,
            budget: self.budget,
            start: self.start.clone(),
            episode,
            resume: self.resume.clone().map(|folder| Resume {
                folder,
                names_network: self.network.network.is_some(),
                names_method: self.method.is_chosen(),
                seed: self.engine.seed,
            }),
            checkpoint_interval: Duration::from_secs_f64(self.checkpoint_every.min(1e9)),
            engine: self.engine.engine(),
        })
    }
}
