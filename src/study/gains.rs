//! The gains that `--gain` and `--start` can name.

use std::path::Path;

use crate::analysis::{Model, Problem};
use crate::error::{Error, Result};
use crate::scenario::{Gain, Scenario};

/// `lqr` uses every state, so it gives the scenario every link.
pub fn resolve(choice: &Path, scenario: &mut Scenario) -> Result<Gain> {
    match choice.to_str() {
        Some("start") => Ok(scenario.start_gain()),
        Some("zero") => Ok(Gain::zero(&scenario.structure)),
        Some("lqr") => {
            let k = Problem::regulator(&Model::new(scenario)?)?;
            let full = scenario.structure.fully_linked();
            if full.mask() != scenario.structure.mask() {
                tracing::warn!("`lqr` uses every state, so this run has every link");
            }
            scenario.structure = full;
            Ok(Gain::from_dense(&scenario.structure, &k))
        }
        Some("optimal") => {
            let optimum = Problem::new(scenario, &scenario.start_gain())?.optimum()?;
            if !optimum.feasible {
                return Err(Error::failed("no gain was found that meets the bounds, so there is no `optimal` one")
                    .help("run `solve` to see how near one comes"));
            }
            Ok(Gain::from_dense(&scenario.structure, &optimum.k))
        }
        _ if choice.is_dir() => Gain::read(&choice.join("gain.json"), &scenario.structure),
        _ if choice.exists() => Gain::read(choice, &scenario.structure),
        _ => Err(Error::input(format!("there is no gain `{}`", choice.display()))
            .help("give the path of a gain file, or one of start, zero, lqr, optimal")),
    }
}
