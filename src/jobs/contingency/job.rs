//! From the request to the finished job.

use std::path::PathBuf;

use super::ranking::{failure_experiments, rank};
use super::report::ranked;
use crate::error::Result;
use crate::input::NetworkRequest;
use crate::jobs::gains;
use crate::jobs::simulate::{TestDefaults, TestRequest};
use crate::jobs::workers::Workers;
use crate::output::destination::{Destination, Finished};
use crate::protocol::Loads;
use crate::runtime::Engine;

const USUAL_TEST: TestDefaults = TestDefaults { seconds: 60.0, warmup_share: 0.0, rollouts: 32, loads: Loads::All };

pub struct ContingencyJob {
    pub network: NetworkRequest,
    pub gain: PathBuf,
    /// Whether every pair of failures is tried too.
    pub pairs: bool,
    pub test: TestRequest,
    pub engine: Engine,
}

impl ContingencyJob {
    pub fn run(&self, workers: &dyn Workers, destination: &Destination) -> Result<Finished> {
        let mut file = self.network.load()?;
        let test = self.test.resolve(&file.scenario, USUAL_TEST)?;
        let gain = gains::resolve(&self.gain, &mut file)?;
        let (labels, experiments) = failure_experiments(&file, &gain, self.pairs, &test, self.engine.seed)?;
        let folder = destination.folder("contingency", &file)?;
        let sum_up = |findings| Ok(ranked(&file.scenario, &rank(&labels, findings)?).seeded(self.engine.seed));
        let outcome = workers.share_out(self.engine.threads, &experiments, &sum_up)?;
        Ok(Finished::on(&file, outcome, Some(folder)))
    }
}
