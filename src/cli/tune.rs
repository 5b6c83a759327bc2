//! The flags of `tune`.

use clap::{Args, ValueEnum};

use super::engine::{EngineOptions, HostOptions};
use super::options::{FaultOptions, NetworkOptions, QualityOptions, TestOptions};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::jobs::tune::{Objective, TuneJob};

/// Find the best PI controller, under the faults and the limits
#[derive(Args)]
#[command(
    after_help = "The cost is that of the steady state under noise: exact where there is a formula, and otherwise of 16 \
                        rollouts of 300 s. The other objectives are taken under the load steps, over twice the time of the \
                        last and at least 20 s. --load, --seconds and --rollouts change that.\n\n\
                        Example:\n  tieline tune two-area --objective itae --shared"
)]
pub struct TuneCommand {
    #[command(flatten)]
    network: NetworkOptions,
    /// What to minimise. An error is each frequency's deviation, and each line's flow
    #[arg(long, default_value = "cost")]
    objective: ObjectiveName,
    /// Give all microgrids one pair of gains, as most papers do
    #[arg(long)]
    shared: bool,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    test: TestOptions,
    #[command(flatten)]
    quality: QualityOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    pub hosts: HostOptions,
}

#[derive(Clone, Copy, ValueEnum)]
enum ObjectiveName {
    /// The mean of x'Qx + u'Ru
    Cost,
    /// The integral of time × |error|
    Itae,
    /// The integral of error²
    Ise,
    /// The integral of |error|
    Iae,
}

impl TuneCommand {
    pub fn execute(self) -> Result<Ending> {
        let job = TuneJob {
            network: self.network.request(&self.faults),
            objective: match self.objective {
                ObjectiveName::Cost => Objective::Cost,
                ObjectiveName::Itae => Objective::Itae,
                ObjectiveName::Ise => Objective::Ise,
                ObjectiveName::Iae => Objective::Iae,
            },
            is_shared: self.shared,
            test: self.test.request(),
            band: self.quality.band,
            engine: self.engine.engine(),
        };
        Ok(self.output.deliver(job.run(&*self.hosts.hosts(), &self.output.destination())?))
    }
}
