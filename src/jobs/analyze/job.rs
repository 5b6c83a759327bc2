//! From the request to the finished job.

use std::path::PathBuf;

use super::margins::Scanner;
use super::report::{add_margins, analyzed};
use crate::analysis::{Condition, Effort, Model, Problem, admit};
use crate::error::{Error, Result};
use crate::input::{MOST_DELAY, NetworkRequest};
use crate::jobs::gains;
use crate::model::Phase;
use crate::output::destination::{Destination, Finished};

pub struct AnalyzeJob {
    pub network: NetworkRequest,
    pub gain: PathBuf,
    /// The longest delay to scan, in seconds.
    pub max_delay: Option<f64>,
}

impl AnalyzeJob {
    pub fn run(self, destination: &Destination) -> Result<Finished> {
        let mut file = NetworkRequest { admit: Some(admit), ..self.network }.load()?;
        let gain = gains::resolve(&self.gain, &mut file)?;
        let scenario = &file.scenario;
        let most_delay = self.max_delay.map(|seconds| scenario.ticks("--max-delay", seconds)).transpose()?;
        if most_delay > Some(MOST_DELAY) {
            let help = format!("give at most {} s", scenario.seconds(MOST_DELAY));
            return Err(Error::input(format!("--max-delay is beyond the limit of {MOST_DELAY} ticks")).help(help));
        }
        let faults = scenario.faults_during(Phase::Test);
        let condition = &Condition::new(scenario, &faults)?;
        let k = &gain.to_dense(&scenario.structure);
        let exact = condition.exact(k)?;
        let folder = destination.folder("analyze", &file)?;
        let bounds = Problem::bounds(&Model::new(scenario)?, &scenario.start.to_dense(), &scenario.limits())?;
        let mut outcome = analyzed(scenario, &exact, &bounds);

        if most_delay.is_some() || Effort::Scan.suits(scenario.signals.states) {
            let margins = Scanner { scenario, condition, k, bounds: &bounds }.margins(most_delay);
            add_margins(&mut outcome, scenario, &margins, &bounds);
        }
        Ok(Finished::on(&file, outcome, Some(folder)))
    }
}
