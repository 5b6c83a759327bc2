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
    let all_owners = structure.owners();
    let inputs: usize = structure.subsystems.iter().map(|subsystem| subsystem.inputs.len()).sum();
    let places: Vec<usize> = weighed.clone().chain(all_owners.len() - inputs..all_owners.len()).collect();
    let blocks = [("q", 0, weighed.len()), ("r", weighed.len(), inputs)];
    let mut factors = Vec::new();
    for (key, first, size) in blocks {
        let found = table.get(key).map_or(Ok(Vec::new()), |node| matrix::read_weight(node, folder, size))?;
        factors.extend(found.into_iter().map(|factor| (first, factor)));
    }
    if let Some(node) = table.get("n") {
        let cross = matrix::read_sized(node, folder, Some(weighed.len()), Some(inputs))?;
        let mut joint = Matrix::zeros(places.len(), places.len());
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
    let (mut entries, mut owners) = (Vec::new(), Vec::new());
    for (first, (pivot, factor)) in factors {
        entries.extend(places[first..].iter().zip(factor).map(|(&place, value)| (owners.len(), place, value)));
        owners.push(all_owners[places[first + pivot]]);
    }
    Ok(Quantity {
        factors: Sparse::new(owners.len(), all_owners.len(), entries),
        slopes: vec![0.0; owners.len()],
        owners,
        is_held: false,
    })
}
