//! The flags of `run`.

use clap::Args;

use super::engine::HostOptions;
use super::learn::LearningOptions;
use super::options::{Load, QualityOptions, TestOptions};
use super::output::Ending;
use crate::error::Result;
use crate::jobs::learn::EpisodeRequest;
use crate::jobs::run::RunJob;
use crate::protocol::Loads;

/// Learn a gain, test it on the load steps with and without the faults and beside a PI controller, and write the report
#[derive(Args)]
#[command(after_help = "Example:\n  tieline run --fault cut,between=mg2:mg3,from=6.5,until=14")]
pub struct RunCommand {
    #[command(flatten)]
    pub test: TestOptions,
    #[command(flatten)]
    pub quality: QualityOptions,
    #[command(flatten)]
    pub learning: LearningOptions,
    /// The loads to learn under, as `learn --load` takes them. An episode then lasts --seconds, if that is given [default: noise]
    #[arg(long, value_name = "LOAD")]
    learn_load: Option<Load>,
    #[command(flatten)]
    pub hosts: HostOptions,
}

impl RunCommand {
    pub fn execute(self) -> Result<Ending> {
        let (test, loads) = (self.test.request(), self.learn_load.map(Load::loads));
        let episode = EpisodeRequest {
            loads,
            seconds: test.seconds.filter(|_| loads.is_some_and(|loads| loads != Loads::Noise)),
        };
        let job = RunJob { learning: self.learning.job(episode)?, test, band: self.quality.band };
        let output = &self.learning.output;
        Ok(output.deliver(job.run(&*self.hosts.hosts(), &output.destination())?))
    }
}
