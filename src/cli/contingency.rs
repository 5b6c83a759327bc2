use std::path::PathBuf;

use clap::Args;

use super::engine::{BrokerOptions, EngineOptions};
use super::options::{FaultOptions, NetworkOptions, TestOptions, Usual};
use super::output::{Ending, OutputOptions};
use crate::error::Result;
use crate::protocol::Loads;
use crate::report;
use crate::scenario::Phase;
use crate::study::{contingency, gains};

/// Try every single link cut and agent crash, and rank them by damage
#[derive(Args)]
#[command(after_help = "The test has 32 rollouts of 60 s under noise and load steps, unless you say otherwise.\n\n\
                        Example:\n  tieline contingency mixed --pairs")]
pub struct Contingency {
    #[command(flatten)]
    network: NetworkOptions,
    /// A gain file, or start, zero, lqr or optimal
    #[arg(long, value_name = "G", default_value = "optimal")]
    gain: PathBuf,
    /// Try every pair of failures too
    #[arg(long)]
    pairs: bool,
    #[command(flatten)]
    faults: FaultOptions,
    #[command(flatten)]
    test: TestOptions,
    #[command(flatten)]
    engine: EngineOptions,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    pub broker: BrokerOptions,
}

impl Contingency {
    pub fn execute(self) -> Result<Ending> {
        let mut scenario = self.network.load(&self.faults, Phase::Test)?;
        let test =
            self.test.test(&scenario, Usual { seconds: 60.0, warmup_share: 0.0, rollouts: 32, loads: Loads::All })?;
        let gain = gains::resolve(&self.gain, &mut scenario)?;
        let (labels, jobs) = contingency::plan(&scenario, &gain, self.pairs, &test, self.engine.seed)?;
        let folder = self.output.folder("contingency", &scenario)?;
        let sum_up = |findings| Ok(report::ranked(&scenario, &contingency::rank(labels, findings)?));
        let outcome = self.broker.share_out(&self.engine.engine(), &jobs, sum_up)?;
        self.output.deliver(outcome, Some(folder))
    }
}
