//! A table's weights `q`, `r` and `n`, as x'Qx + 2 x'Nu + u'Ru.

use std::ops::Range;
use std::path::Path;

use crate::error::Result;
use crate::input::node::Node;
use crate::input::tables::matrix;
use crate::model::{Quantity, Structure};
use crate::numeric::{Matrix, Sparse};

/// Here x is the `weighed` part of the plant's state. A weight that is left out is zero.
pub fn read(table: &Node, structure: &Structure, weighed: Range<usize>, folder: &Path) -> Result<Quantity> {
    let inputs: usize = structure.subsystems.iter().map(|subsystem| subsystem.inputs.len()).sum();
    let blocks = [("q", 0, weighed.len()), ("r", weighed.len(), inputs)];
    let mut factors = Vec::new();
    for (key, first, size) in blocks {
        let found = table.get(key).map_or(Ok(Vec::new()), |node| matrix::read_weight(node, folder, size))?;
        factors.extend(found.into_iter().map(|factor| (first, factor)));
    }
    if let Some(node) = table.get("n") {
        let cross = matrix::read_sized(node, folder, Some(weighed.len()), Some(inputs))?;
        let mut joint = Matrix::zeros(weighed.len() + inputs, weighed.len() + inputs);
        joint.view_mut((0, weighed.len()), cross.shape()).copy_from(&cross);
        joint += joint.transpose();
        for (key, first, size) in blocks {
            let block = matrix::read_sized(table.require(key)?, folder, Some(size), Some(size))?;
            joint.view_mut((first, first), (size, size)).copy_from(&block);
        }
        let negative =
            |_| node.error("with this `n`, some costs are negative").help("make Q − N R⁻¹ N' positive semidefinite");
        factors = matrix::factored(&joint, node).map_err(negative)?.into_iter().map(|factor| (0, factor)).collect();
    }
    Ok(of_factors(factors, structure, weighed))
}

/// The quantity with this `weight` on [x; u], where x has so many `states`. An error is shown at the `node`.
pub fn of_weight(weight: &Matrix, states: usize, structure: &Structure, node: &Node) -> Result<Quantity> {
    let inputs = weight.nrows() - states;
    let has_cross_weight = weight.view((0, states), (states, inputs)).amax() > 0.0;
    let blocks = if has_cross_weight { vec![(0, states + inputs)] } else { vec![(0, states), (states, inputs)] };
    let mut factors = Vec::new();
    for (first, size) in blocks {
        let found = matrix::factored(&weight.view((first, first), (size, size)).into(), node)?;
        factors.extend(found.into_iter().map(|factor| (first, factor)));
    }
    Ok(of_factors(factors, structure, 0..states))
}

/// Each factor has the first entry of [x; u] that it acts on, and its pivot, whose agent meters the term.
fn of_factors(factors: Vec<(usize, (usize, Vec<f64>))>, structure: &Structure, weighed: Range<usize>) -> Quantity {
    let all_owners = structure.owners();
    let inputs: usize = structure.subsystems.iter().map(|subsystem| subsystem.inputs.len()).sum();
    let places: Vec<usize> = weighed.chain(all_owners.len() - inputs..all_owners.len()).collect();
    let (mut entries, mut owners) = (Vec::new(), Vec::new());
    for (first, (pivot, factor)) in factors {
        entries.extend(places[first..].iter().zip(factor).map(|(&place, value)| (owners.len(), place, value)));
        owners.push(all_owners[places[first + pivot]]);
    }
    Quantity {
        factors: Sparse::new(owners.len(), all_owners.len(), entries),
        slopes: vec![0.0; owners.len()],
        owners,
        is_held: false,
    }
}
