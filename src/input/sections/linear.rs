//! The matrices of a `[plant]`.

use std::path::Path;

use crate::error::{Error, Result};
use crate::input::node::{Allowed, Node};
use crate::input::tables::matrix::{self, MOST_ROWS};
use crate::model::{LinearModel, Noise, discretised};
use crate::numeric::{MOST_ENTRIES, Matrix, Sparse};

/// The model's disturbances have no owners yet.
pub fn read(root: &Node, table: &Node, dt: f64, folder: &Path) -> Result<LinearModel> {
    let continuous = table.require("time")?.choice(&[("discrete", false), ("continuous", true)])?;
    let sized = |node, rows, columns| matrix::read_sized(node, folder, rows, columns);
    let a = matrix::read_square(table.require("a")?, folder)?;
    let states = a.nrows();
    let b = sized(table.require("b")?, Some(states), None)?;
    let g = table
        .get("noise_input")
        .map_or(Ok(Matrix::identity(states, states)), |node| sized(node, Some(states), None))?;
    let (inputs, channels) = (b.ncols(), g.ncols());
    if inputs.max(channels) > MOST_ROWS {
        return Err(table
            .error("the plant has too many inputs")
            .help(format!("give at most {MOST_ROWS} of each kind")));
    }
    let mut stds =
        table.get("noise_std").map_or(Ok(vec![1.0; channels]), |node| node.numbers(channels, Allowed::NotNegative))?;
    let mut c = table.get("c").map(|node| sized(node, None, Some(states))).transpose()?;
    if table.get("measurement_std").is_some() {
        c.get_or_insert_with(|| Matrix::identity(states, states));
    }
    let outputs = c.as_ref().map_or(states, Matrix::nrows);
    if outputs > MOST_ROWS {
        return Err(table.error("the plant has too many outputs").help(format!("give at most {MOST_ROWS}")));
    }
    if c.is_some() {
        let noise = table.get("measurement_std").map(|node| node.numbers(outputs, Allowed::NotNegative));
        stds.extend(noise.unwrap_or(Ok(vec![0.0; outputs]))?);
    }
    let [a, b, g] = [a, b, g].map(|matrix| Sparse::from_dense(&matrix));
    let [a, b, g] = match continuous {
        true => discretised([&a, &b, &g], dt, MOST_ENTRIES).ok_or_else(|| too_coupled(root))?,
        false => [a, b, g],
    };
    let c = c.as_ref().map(Sparse::from_dense);
    let [a, b, g] = match &c {
        Some(c) => with_outputs_as_states([a, b, g], c),
        None => [a, b, g],
    };
    Ok(LinearModel { c, ..LinearModel::discrete([a, b, g], stds.into_iter().map(Noise::gaussian).collect()) })
}

/// A, B and G for the state [y; x], where y(t+1) = C x(t+1) + v, and v follows the entries of w.
fn with_outputs_as_states([a, b, g]: [Sparse; 3], c: &Sparse) -> [Sparse; 3] {
    let (outputs, channels) = (c.height(), g.width());
    let stacked = |matrix: &Sparse| Sparse::beside(&[&c.times(matrix).transpose(), &matrix.transpose()]).transpose();
    let size = outputs + a.height();
    let noise = Sparse::new(size, channels + outputs, (0..outputs).map(|output| (output, channels + output, 1.0)));
    let on_outputs = Sparse::new(size, outputs, []);
    [Sparse::beside(&[&on_outputs, &stacked(&a)]), stacked(&b), noise.plus(&stacked(&g))]
}

fn too_coupled(root: &Node) -> Error {
    root.error("one tick couples too many states to each other to be stored").help("shorten `dt`")
}
