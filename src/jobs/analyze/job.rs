//! From the request to the finished job.

use std::path::PathBuf;

use super::margins::Scanner;
use super::report::{add_margins, analyzed};
use crate::analysis::{Loop, Model, Problem};
use crate::error::{Error, Result};
use crate::input::{MOST_DELAY, NetworkRequest};
use crate::jobs::gains;
use crate::model::Phase;
use crate::output::destination::{Destination, Finished};

/// Up to this many states, the margins take about a second and are found unasked.
const QUICK_STATES: usize = 48;

pub struct AnalyzeJob {
    pub network: NetworkRequest,
    pub gain: PathBuf,
    /// The longest delay to scan, in seconds.
    pub max_delay: Option<f64>,
}

impl AnalyzeJob {
    pub fn run(self, destination: &Destination) -> Result<Finished> {
        let mut file = NetworkRequest { admit: Some(Model::admit), ..self.network }.load()?;
        let gain = gains::resolve(&self.gain, &mut file)?;
        let scenario = &file.scenario;
        let most_delay = self.max_delay.map(|seconds| scenario.ticks("--max-delay", seconds)).transpose()?;
        if most_delay > Some(MOST_DELAY) {
            let help = format!("give at most {} s", scenario.seconds(MOST_DELAY));
            return Err(Error::input(format!("--max-delay is beyond the limit of {MOST_DELAY} ticks")).help(help));
        }
        let faults = scenario.faults_during(Phase::Test);
        let (closed, model) = (Loop::new(scenario, &gain, &faults)?, Model::under(scenario, &faults)?);
        let exact = closed.exact(&model)?;
        let folder = destination.folder("analyze", &file)?;
        let bounds = Problem::bounds(&Model::new(scenario)?, &scenario.plant.start.to_dense(), &scenario.limits())?;
        let mut outcome = analyzed(scenario, &exact, &bounds);

        if most_delay.is_some() || scenario.plant.states() <= QUICK_STATES {
            let margins = Scanner { scenario, model: &model, closed: &closed, bounds: &bounds }.margins(most_delay);
            add_margins(&mut outcome, scenario, &margins, &bounds);
        }
        Ok(Finished::on(&file, outcome, Some(folder)))
    }
}
