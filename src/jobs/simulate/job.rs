//! From the request to the finished job.

use std::path::PathBuf;

use super::recorder::RecordingOptions;
use super::report::simulated;
use super::rollouts::Rollouts;
use super::test::{TestDefaults, TestRequest};
use super::trials::Trials;
use crate::error::Result;
use crate::input::NetworkRequest;
use crate::jobs::gains;
use crate::jobs::hosts::Hosts;
use crate::model::Phase;
use crate::output::destination::{Destination, Finished};
use crate::protocol::Loads;
use crate::runtime::Engine;

pub struct SimulateJob {
    pub network: NetworkRequest,
    pub gain: PathBuf,
    pub test: TestRequest,
    /// For the settling time, in Hz.
    pub band: f64,
    pub engine: Engine,
}

impl SimulateJob {
    pub fn run(&self, hosts: &dyn Hosts, destination: &Destination) -> Result<Finished> {
        let mut file = self.network.load()?;
        let test = &self.test.resolve(&file.scenario, TestDefaults::single(Loads::All))?;
        let gain = gains::resolve(&self.gain, &mut file)?;
        let folder = destination.folder("simulate", &file)?;
        let scenario = &file.scenario;
        let faults = &scenario.faults_during(Phase::Test);
        for fault in scenario.faults.iter().filter(|fault| !fault.during.contains(&Phase::Test)) {
            tracing::warn!("the {} applies only to learning, and has no effect here", fault.label);
        }
        let outcome = hosts.conduct(&self.engine, &file, &mut |engine| {
            let options = RecordingOptions::into_file(&folder, "trajectory.csv", scenario, self.band)?;
            let trials = Trials::run(Rollouts { scenario, gain: &gain, faults, test, engine }, options)?;
            Ok(simulated("simulate", &trials).seeded(engine.seed))
        })?;
        Ok(Finished::on(&file, outcome, Some(folder)))
    }
}
