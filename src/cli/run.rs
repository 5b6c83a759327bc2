//! The flags of `run`.

use clap::Args;

use super::engine::HostOptions;
use super::learn::LearningOptions;
use super::options::{QualityOptions, TestOptions};
use super::output::Ending;
use crate::error::Result;
use crate::jobs::run::RunJob;

/// Learn a gain, test it on the load steps with and without the faults, and write the report
#[derive(Args)]
#[command(after_help = "Example:\n  tieline run --fault cut,between=mg2:mg3,from=6.5,until=14")]
pub struct RunCommand {
    #[command(flatten)]
    pub test: TestOptions,
    #[command(flatten)]
    pub quality: QualityOptions,
    #[command(flatten)]
    pub learning: LearningOptions,
    #[command(flatten)]
    pub hosts: HostOptions,
}

impl RunCommand {
    pub fn execute(self) -> Result<Ending> {
        let job = RunJob { learning: self.learning.job()?, test: self.test.request(), band: self.quality.band };
        let output = &self.learning.output;
        Ok(output.deliver(job.run(&*self.hosts.hosts(), &output.destination())?))
    }
}
