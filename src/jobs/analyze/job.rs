//! The request, and the work from there to the result.

use super::margins::{Margins, Scanner};
use super::report::{add_margins, analyzed};
use crate::analysis::{Condition, Effort, Exact, Model, Problem, admit};
use crate::error::Error;
use crate::error::Result;
use crate::input::{FaultUse, MOST_DELAY, NetworkRequest};
use crate::jobs::finished::{Finished, Reported};
use crate::jobs::gains::{self, GAIN, GainChoice};
use crate::jobs::options::{options, takes};
use crate::jobs::venue::Venue;
use crate::model::Phase;
use crate::model::Scenario;
use crate::output::outcome::Outcome;

options! {
    /// Compute a gain's stability, cost and risk exactly, and the loss and delay that it can take
    ///
    /// Example:
    ///   tieline analyze mixed --gain optimal --fault loss,probability=0.3
    pub struct AnalyzeRequest {
        /// A gain file, or start, zero, lqr, optimal, pi or pi:KP,KI
        gain: GainChoice = GAIN,
        /// Try every tick of delay up to this many seconds [default: 15 ticks on links; at sensors and actuators, growing
        /// steps until it is unstable; beyond 50 states, no margins are found without it]
        max_delay: Option<f64> = takes("S"),
    }
}

pub struct Analysis {
    exact: Exact,
    bounds: Vec<Option<f64>>,
    margins: Option<Vec<Margins>>,
}

pub fn run(network: &NetworkRequest, request: &AnalyzeRequest, venue: &mut Venue) -> Result<Finished<Analysis>> {
    let mut file = NetworkRequest { admit: Some(admit), ..network.clone() }.load_for(FaultUse::Test)?;
    let gain = gains::resolve(&request.gain, &mut file)?;
    let scenario = &file.scenario;
    let most_delay = request.max_delay.map(|seconds| scenario.ticks("--max-delay", seconds)).transpose()?;
    if most_delay > Some(MOST_DELAY) {
        let help = format!("give at most {} s", scenario.seconds(MOST_DELAY));
        return Err(Error::input(format!("--max-delay is beyond the limit of {MOST_DELAY} ticks")).help(help));
    }
    let faults = scenario.faults_during(Phase::Test);
    let condition = &Condition::new(scenario, &faults)?;
    let k = &gain.to_dense(&scenario.structure);
    let exact = condition.exact(k)?;
    venue.destination.open("analyze", &file)?;
    let bounds = Problem::bounds(&Model::new(scenario)?, &scenario.start.to_dense(), &scenario.limits())?;
    let is_scanned = most_delay.is_some() || Effort::Scan.suits(scenario.signals.states);
    let margins = is_scanned.then(|| Scanner { scenario, condition, k, bounds: &bounds }.margins(most_delay));
    Ok(Finished { file, seed: None, found: Analysis { exact, bounds, margins } })
}

impl Reported for Analysis {
    fn report(&self, scenario: &Scenario) -> Outcome {
        let mut outcome = analyzed(scenario, &self.exact, &self.bounds);
        if let Some(margins) = &self.margins {
            add_margins(&mut outcome, scenario, margins, &self.bounds);
        }
        outcome
    }
}
