//! The options for robustness, and the computation of a gain's margins.

use crate::analysis::{Exact, LinearLoop, Margins};
use crate::error::Result;
use crate::input::NetworkRequest;
use crate::interrupt;
use crate::jobs::options::{options, takes};
use crate::jobs::poles::Poles;
use crate::model::{Fault, Scenario, StructuredGain};
use crate::output::progress::Stage;

options! {
    pub struct RobustnessOptions {
        /// Find one gain that works with and without this fault, which is written as for --fault. A delay stands for every
        /// whole number of ticks up to it, and any-cut for the cut of each link in turn
        tolerate: Vec<String> = takes("FAULT").unrecorded(),
        /// Leave out the margins of delay, gain and phase, and the worst cut
        no_margins: bool,
    }
}

pub struct Robustness {
    /// The margins, or the reason why they are not known.
    pub margins: std::result::Result<Assessed, String>,
    /// The exact figures with no fault, for a gain that was found under faults.
    pub without_faults: Option<Exact>,
    pub poles: Poles,
}

pub struct Assessed {
    pub margins: Margins,
    /// Whether the margins come on top of the faults under which the gain was found.
    pub is_under_faults: bool,
}

impl Robustness {
    fn not_known(reason: &str) -> Self {
        Self { margins: Err(reason.into()), without_faults: None, poles: Poles::default() }
    }
}

impl RobustnessOptions {
    pub fn apply_to(&self, network: &NetworkRequest) -> NetworkRequest {
        NetworkRequest { tolerated: [&network.tolerated[..], &self.tolerate].concat(), ..network.clone() }
    }

    /// The margins of a gain that was found under `faults`. `None` if the user has asked for no margins.
    pub fn assess(&self, scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Option<Robustness>> {
        if self.no_margins {
            return Ok(None);
        }
        let _stage = Stage::new("Finding the margins", None, "");
        if scenario.linear_model().is_none() {
            return Ok(Some(Robustness::not_known("they need a model of the plant")));
        }
        let faultless = match LinearLoop::new(scenario, gain, &[]) {
            Ok(closed) => closed,
            Err(error) => return Ok(Some(Robustness::not_known(error.message()))),
        };
        let has_faults = faults.iter().any(Fault::touches_states);
        let without_faults = has_faults.then(|| faultless.exact().ok()).flatten();
        // Loss has no frequency response.
        let faulty = has_faults.then(|| LinearLoop::new(scenario, gain, faults).ok()).flatten();
        let faulty = faulty.filter(|faulty| !faulty.condition.has_loss());
        let is_stable = |(closed, _): &(&LinearLoop, bool)| closed.values().is_ok_and(|values| values.is_some());
        let margins = match faulty.iter().map(|faulty| (faulty, true)).chain([(&faultless, false)]).find(is_stable) {
            Some((closed, is_under_faults)) => {
                Ok(Assessed { margins: Margins::new(closed, &scenario.structure)?, is_under_faults })
            }
            None => Err("the gain is unstable in the linear model, without faults or limits".into()),
        };
        interrupt::check()?;
        Ok(Some(Robustness { margins, without_faults, poles: Poles::of(scenario, gain, faults) }))
    }
}
