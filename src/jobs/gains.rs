//! The gains that `--gain` and `--start` can name.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::analysis::{Model, Problem};
use crate::error::{Error, Result};
use crate::input::{NetworkFile, WantedMatrix, file_and_part, read_gain, read_matrix};
use crate::model::StructuredGain;

/// Up to this many states, it takes no time to see whether a gain has the wrong sign.
const SIGN_CHECK_STATES: usize = 100;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum NamedGain {
    Start,
    Zero,
    Lqr,
    Optimal,
}

impl NamedGain {
    pub fn find(choice: &Path) -> Option<Self> {
        let names = [("start", Self::Start), ("zero", Self::Zero), ("lqr", Self::Lqr), ("optimal", Self::Optimal)];
        names.into_iter().find(|(name, _)| choice.as_os_str() == *name).map(|(_, named)| named)
    }

    /// `lqr` uses every state, so it gives the scenario every link.
    pub fn gain(self, file: &mut NetworkFile) -> Result<StructuredGain> {
        let scenario = &file.scenario;
        let k = match self {
            Self::Start => return Ok(scenario.start_gain()),
            Self::Zero => return Ok(StructuredGain::zero(&scenario.structure)),
            Self::Lqr => {
                let k = Problem::regulator(&Model::new(scenario)?)?;
                if file.link_fully() {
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
        Ok(StructuredGain::from_dense(&file.scenario.structure, &k))
    }
}

pub fn resolve(choice: &Path, file: &mut NetworkFile) -> Result<StructuredGain> {
    let is_matrix = |path: &Path| {
        let known = ["npy", "npz", "mat", "xlsx", "csv", "tsv", "txt"];
        path.extension().is_some_and(|ending| known.iter().any(|known| ending.eq_ignore_ascii_case(known)))
    };
    if let Some(named) = NamedGain::find(choice) {
        return named.gain(file);
    }
    let gain = match file_and_part(choice) {
        Some((path, _)) if path.is_dir() => from_folder(path, file)?,
        Some((path, _)) if is_matrix(path) => from_matrix(choice, file)?,
        Some(_) => read_gain(choice, &file.scenario.structure)?,
        None => {
            let help = "give the path of a gain file, or one of start, zero, lqr, optimal";
            return Err(Error::input(format!("there is no gain `{}`", choice.display())).help(help));
        }
    };
    let scenario = &file.scenario;
    if scenario.plant.states() <= SIGN_CHECK_STATES {
        let model = Model::new(scenario)?;
        let k = gain.to_dense(&scenario.structure);
        if model.values(&k).is_none() && model.values(&-k).is_some() {
            tracing::warn!(
                "this gain is unstable, but its negative is stable: the control here is u = −K x, so check its sign"
            );
        }
    }
    Ok(gain)
}

fn from_folder(folder: &Path, file: &NetworkFile) -> Result<StructuredGain> {
    let names = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
    let names = names.map(|name| name.to_string_lossy().into_owned());
    if let Some(other) = names.filter(|name| name.starts_with("gain-") && name.ends_with(".json")).max() {
        tracing::warn!("of {}, gain.json is used; for another, such as {other}, give its path", folder.display());
    }
    read_gain(&folder.join("gain.json"), &file.scenario.structure)
}

/// K on every state, or on those of the exported model without its conserved mode.
fn from_matrix(path: &Path, file: &mut NetworkFile) -> Result<StructuredGain> {
    let scenario = &file.scenario;
    let plant = &scenario.plant;
    let (inputs, states) = (plant.inputs(), plant.states());
    let given = read_matrix(path, &WantedMatrix { names: &["K"], fits: Some(&|rows, _| rows == inputs) })?;
    let columns = if given.ncols() == states { (0..states).collect() } else { plant.independent_states() };
    if given.shape() != (inputs, columns.len()) {
        let message =
            format!("{} is {} by {}, which does not fit the network", path.display(), given.nrows(), given.ncols());
        return Err(Error::input(message).help(format!("give K with {inputs} row(s) and {states} columns")));
    }
    let mut k = nalgebra::DMatrix::zeros(inputs, states);
    columns.into_iter().zip(given.column_iter()).for_each(|(state, column)| k.set_column(state, &column));
    if StructuredGain::from_dense(&scenario.structure, &k).to_dense(&scenario.structure) != k && file.link_fully() {
        tracing::warn!("{} uses states beyond the links, so this run has every link", path.display());
    }
    Ok(StructuredGain::from_dense(&file.scenario.structure, &k))
}
