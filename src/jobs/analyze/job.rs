//! From the request to the finished job.

use std::path::PathBuf;

use super::margins::scan_margins;
use super::report::{add_margins, analyzed};
use crate::analysis::{Loop, Model, Problem};
use crate::error::{Error, Result};
use crate::input::{MOST_DELAY, NetworkRequest};
use crate::jobs::gains;
use crate::model::Phase;
use crate::output::destination::{Destination, Finished};

/// Up to this many states, the margins take about a second and are found unasked.
const QUICK_STATES: usize = 48;
const USUAL_DELAY: u32 = 15;

pub struct AnalyzeJob {
    pub network: NetworkRequest,
    pub gain: PathBuf,
    /// The longest delay to scan, in seconds.
    pub max_delay: Option<f64>,
}

impl AnalyzeJob {
    pub fn run(self, destination: &Destination) -> Result<Finished> {
        let mut file = NetworkRequest { admit: Some(Model::admit), ..self.network }.load()?;
        let model = Model::new(&file.scenario)?;
        let gain = gains::resolve(&self.gain, &mut file)?;
        let scenario = &file.scenario;
        let most_delay = self.max_delay.map(|seconds| scenario.ticks("--max-delay", seconds)).transpose()?;
        if most_delay > Some(MOST_DELAY) {
            let help = format!("give at most {} s", scenario.seconds(MOST_DELAY));
            return Err(Error::input(format!("--max-delay is beyond the limit of {MOST_DELAY} ticks")).help(help));
        }
        let closed = Loop::new(scenario, &gain, &scenario.faults_during(Phase::Test))?;
        let exact = closed.exact(&model)?;
        let folder = destination.folder("analyze", &file)?;
        let bounds = Problem::bounds(&model, &scenario.plant.start.to_dense(), &scenario.limits())?;
        let mut outcome = analyzed(scenario, &exact, &bounds);

        let most_delay = most_delay.or((scenario.plant.states() <= QUICK_STATES).then_some(USUAL_DELAY));
        if let Some(most_delay) = most_delay.filter(|_| scenario.structure.links().next().is_some()) {
            let margins = scan_margins(scenario, &model, &closed, &bounds, most_delay);
            add_margins(&mut outcome, scenario, &margins, bounds[0]);
        }
        Ok(Finished::on(&file, outcome, Some(folder)))
    }
}
