//! A `[plant]` without a model: an FMU, or the place for a simulator that a program attaches.

use std::path::Path;

use super::fmu::FmuChoice;
use crate::error::Result;
use crate::input::keys::plant as keys;
use crate::input::node::{Allowed, Node};
use crate::input::tables::matrix;
use crate::model::{MomentSource, Noise, OutsidePlant, Quantity, RISK};
use crate::numeric::{Matrix, Sparse, Vector};

pub const COVARIANCE: &str = "noise_covariance";
pub const THIRD_MOMENT: &str = "noise_third_moment";
/// A job writes its estimates of the two moments into this table.
pub const ESTIMATED: &str = "estimated";

/// Also returns the names of the plant's outputs, inputs and disturbances.
pub fn read(root: &Node, table: &Node, dt: f64, folder: &Path) -> Result<(OutsidePlant, [Vec<String>; 3])> {
    let choice = table.get("fmu").map(|node| FmuChoice::read(table, node, dt, folder)).transpose()?;
    if let (None, Some(node)) = (&choice, keys::FMU.iter().find_map(|key| table.get(key))) {
        return Err(node.error(format!("`{}` needs an FMU", node.key)).help("add `fmu`, with the path of one"));
    }
    let numbered = |letter: char, count: usize| Vec::from_iter((1..=count).map(|number| format!("{letter}{number}")));
    let names = match &choice {
        Some(choice) => choice.names.clone(),
        None => [
            numbered('y', matrix::read_square(table.require("q")?, folder)?.nrows()),
            numbered('u', matrix::read_square(table.require("r")?, folder)?.nrows()),
            numbered('w', table.get("disturbances").map_or(Ok(0), |node| node.whole(0, matrix::MOST_ROWS))?),
        ],
    };
    let [outputs, inputs, channels] = names.each_ref().map(Vec::len);
    if outputs.min(inputs) == 0 || outputs.max(inputs).max(channels) > matrix::MOST_ROWS {
        let message = format!("the plant has {outputs} outputs, {inputs} inputs and {channels} disturbances");
        return Err(table
            .error(message)
            .help(format!("give at least one output and one input, and at most {} of each", matrix::MOST_ROWS)));
    }
    let mut operating_point = vec![0.0; outputs + inputs + channels];
    let starts = choice.iter().flat_map(|choice| &choice.setup.driven);
    operating_point[outputs..].iter_mut().zip(starts).for_each(|(value, (_, start))| *value = *start);
    for (key, entries) in [("y0", 0..outputs), ("u0", outputs..outputs + inputs)] {
        if let Some(node) = table.get(key) {
            operating_point[entries.clone()].copy_from_slice(&node.each_of(entries.len(), Allowed::Any)?);
        }
    }
    // Nothing is known of the disturbances' units, so no size would be a safe default.
    let stds =
        table.get("noise_std").map_or(Ok(vec![0.0; channels]), |node| node.each_of(channels, Allowed::NotNegative))?;
    let moments = match (table.get(COVARIANCE), table.get(THIRD_MOMENT), root.optional(RISK)) {
        (Some(_), ..) => Some(MomentSource::Given),
        (None, Some(node), _) => {
            return Err(node.error("a third moment needs the second").help(format!("add `{COVARIANCE}`")));
        }
        (None, None, Some(_)) if table.get(ESTIMATED).is_some() => Some(MomentSource::Estimated),
        (None, None, risk) => risk.map(|_| MomentSource::ToBeEstimated),
    };
    let (simulator, fmu) = choice.map(|choice| choice.finish(&operating_point[outputs..])).unzip();
    let noise = stds.into_iter().map(Noise::gaussian).collect();
    Ok((OutsidePlant { simulator, fmu, operating_point, noise, moments }, names))
}

/// The paper's R_c = 4 y'QWQy + 4 y'QM₃, where W and M₃ are moments of the part of the next y that cannot be predicted.
/// `None` while they are not known. `owners` has the agent of each entry of [y; u], of which so many are `outputs`.
pub fn risk(
    table: &Node,
    cost: &Quantity,
    outputs: usize,
    owners: &[usize],
    folder: &Path,
) -> Result<Option<Quantity>> {
    let table = match (table.get(COVARIANCE), table.get(ESTIMATED)) {
        (Some(_), _) => table,
        (None, Some(estimated)) => estimated.only(&[COVARIANCE, THIRD_MOMENT])?,
        (None, None) => return Ok(None),
    };
    // W = Σ f f', so each f has one term, of 2 f'Qy.
    let roots = matrix::read_weight(table.require(COVARIANCE)?, folder, outputs)?;
    let third = table.get(THIRD_MOMENT).map_or(Ok(vec![0.0; outputs]), |node| node.each_of(outputs, Allowed::Any))?;
    let (mut left, mut slopes) = (Vector::from_vec(third), Vec::new());
    for (pivot, root) in &roots {
        // M₃ = Σ f × slope / 2, and each later f is zero at this pivot.
        let share = left[*pivot] / root[*pivot];
        left.iter_mut().zip(root).for_each(|(left, entry)| *left -= share * entry);
        slopes.push(2.0 * share);
    }
    let doubled =
        Sparse::from_dense(&Matrix::from_fn(roots.len(), outputs, |term, output| 2.0 * roots[term].1[output]));
    let cost_root = cost.state_root(outputs);
    let factors = doubled.times(&cost_root.transpose()).times(&cost_root);
    Ok(Some(Quantity {
        factors: Sparse::new(roots.len(), owners.len(), factors.entries()),
        slopes,
        owners: roots.iter().map(|(pivot, _)| owners[*pivot]).collect(),
        is_held: false,
    }))
}
