//! The options for robustness, and the computation of a gain's margins.

use super::endurance::Endurance;
use crate::analysis::{Exact, LinearLoop, Margins};
use crate::analysis::{Omission, Omissions};
use crate::error::Result;
use crate::input::NetworkRequest;
use crate::interrupt;
use crate::jobs::options::{options, takes};
use crate::jobs::poles::Poles;
use crate::model::Stability;
use crate::model::{Fault, Scenario, StructuredGain};
use crate::output::progress::Stage;

options! {
    pub struct RobustnessOptions {
        /// Find one gain that works with and without this fault, which is written as for --fault. A delay stands for every
        /// whole number of ticks up to it, and any-cut for the cut of each link in turn
        tolerate: Vec<String> = takes("FAULT").unrecorded(),
        /// Leave out the margins of delay, gain and phase, the worst cut, and the long runs under limits
        no_margins: bool,
        /// Leave out the searches that only serve the report: the optimum beside a learned gain, and the price of tolerance
        no_optimum: bool,
    }
}

pub struct Robustness {
    /// The margins, or the reason why they are not known.
    pub margins: std::result::Result<Assessed, String>,
    /// The exact figures with no fault, for a gain that was found under faults.
    pub without_faults: Option<Exact>,
    pub poles: Poles,
    /// Whether the user has asked for none of this.
    pub is_skipped: bool,
    pub endurance: Option<Endurance>,
}

pub struct Assessed {
    pub margins: Margins,
    /// Whether the margins come on top of the faults under which the gain was found.
    pub is_under_faults: bool,
}

/// What an exact job promises of a gain with these `values`: its cost, and that it keeps the `bounds`.
pub fn promise(values: &[f64], bounds: &[Option<f64>]) -> Vec<Option<f64>> {
    [&[Some(values[0])], bounds].concat()
}

impl Robustness {
    fn not_known(reason: &str) -> Self {
        Self {
            margins: Err(reason.into()),
            without_faults: None,
            poles: Poles::default(),
            is_skipped: false,
            endurance: None,
        }
    }

    pub fn margins(&self) -> Option<&Margins> {
        self.margins.as_ref().ok().map(|assessed| &assessed.margins)
    }

    pub fn skipped() -> Self {
        Self { is_skipped: true, ..Self::not_known("they were left out") }
    }

    /// The margins of a stable loop, on top of its faults.
    pub fn of_loop(closed: &LinearLoop, scenario: &Scenario) -> Result<Self> {
        let _stage = Stage::new("Finding the margins", None, "");
        let margins = Ok(Assessed { margins: Margins::new(closed, &scenario.structure)?, is_under_faults: true });
        Ok(Self { margins, ..Self::not_known("") })
    }

    /// Tries the `gain` under the limits, the faults that it has met, and further ones. See [`Endurance::of`].
    pub fn with_endurance(
        self,
        scenario: &Scenario,
        gain: &StructuredGain,
        faults: [&[Fault]; 2],
        promised: Vec<Option<f64>>,
    ) -> Result<Self> {
        if self.is_skipped {
            return Ok(self);
        }
        Ok(Self { endurance: Endurance::of(scenario, gain, faults, promised)?, ..self })
    }

    /// The stability of a gain that holds a linear loop with these `omissions`.
    pub fn stability(&self, omissions: &Omissions) -> Stability {
        let unchecked = if omissions.is_negligible() { Stability::Stable } else { Stability::Unknown };
        self.endurance.as_ref().map_or(unchecked, Endurance::stability)
    }

    /// The `omissions` that no check has made up for.
    pub fn remaining(&self, omissions: &Omissions) -> Omissions {
        if self.endurance.is_some() { omissions.clone().without(Omission::Limits) } else { omissions.clone() }
    }
}

impl RobustnessOptions {
    pub fn apply_to(&self, network: &NetworkRequest) -> NetworkRequest {
        NetworkRequest { tolerated: [&network.tolerated[..], &self.tolerate].concat(), ..network.clone() }
    }

    /// The margins of a gain that was found under these `faults`.
    pub fn assess(&self, scenario: &Scenario, gain: &StructuredGain, faults: &[Fault]) -> Result<Robustness> {
        if self.no_margins {
            return Ok(Robustness::skipped());
        }
        let _stage = Stage::new("Finding the margins", None, "");
        if scenario.linear_model().is_none() {
            return Ok(Robustness::not_known("they need a model of the plant"));
        }
        let faultless = match LinearLoop::new(scenario, gain, &[]) {
            Ok(closed) => closed,
            Err(error) => return Ok(Robustness::not_known(error.message())),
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
        Ok(Robustness {
            margins,
            without_faults,
            poles: Poles::of(scenario, gain, faults),
            ..Robustness::not_known("")
        })
    }
}
