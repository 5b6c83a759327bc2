//! The gains that `--gain` and `--start` can name.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::analysis::{Model, Problem};
use crate::error::{Error, Result};
use crate::scenario::{Gain, Scenario};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Named {
    Start,
    Zero,
    Lqr,
    Optimal,
}

impl Named {
    pub fn find(choice: &Path) -> Option<Self> {
        let names = [("start", Self::Start), ("zero", Self::Zero), ("lqr", Self::Lqr), ("optimal", Self::Optimal)];
        names.into_iter().find(|(name, _)| choice.as_os_str() == *name).map(|(_, named)| named)
    }

    /// `lqr` uses every state, so it gives the scenario every link.
    pub fn gain(self, scenario: &mut Scenario) -> Result<Gain> {
        let k = match self {
            Self::Start => return Ok(scenario.start_gain()),
            Self::Zero => return Ok(Gain::zero(&scenario.structure)),
            Self::Lqr => {
                let k = Problem::regulator(&Model::new(scenario)?)?;
                if scenario.link_fully() {
                    tracing::warn!("`lqr` uses every state, so this run has every link");
                }
                k
            }
            Self::Optimal => {
                let optimum = Problem::new(scenario, &scenario.start_gain())?.optimum()?;
                if !optimum.feasible {
                    return Err(Error::failed("no gain was found that meets the bounds")
                        .help("run `solve` to see how near one comes"));
                }
                optimum.k
            }
        };
        Ok(Gain::from_dense(&scenario.structure, &k))
    }
}

pub fn resolve(choice: &Path, scenario: &mut Scenario) -> Result<Gain> {
    match Named::find(choice) {
        Some(named) => named.gain(scenario),
        None if choice.is_dir() => Gain::read(&choice.join("gain.json"), &scenario.structure),
        None if choice.exists() => Gain::read(choice, &scenario.structure),
        None => Err(Error::input(format!("there is no gain `{}`", choice.display()))
            .help("give the path of a gain file, or one of start, zero, lqr, optimal")),
    }
}
