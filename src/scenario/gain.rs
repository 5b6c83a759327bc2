use nalgebra::DMatrix;

use super::Structure;
use crate::math::Sparse;

/// K, with u = −K x, as the agents hold it.
#[derive(Clone, Debug, PartialEq)]
pub struct Gain {
    /// For each agent, its inputs by the states that it hears.
    pub rows: Vec<DMatrix<f64>>,
}

impl Gain {
    pub fn zero(structure: &Structure) -> Self {
        Self::from_fn(structure, |_, _| 0.0)
    }

    pub fn from_entries(structure: &Structure, k: &Sparse) -> Self {
        Self::from_fn(structure, |input, state| {
            k.row(input).binary_search_by_key(&state, |entry| entry.0).map_or(0.0, |at| k.row(input)[at].1)
        })
    }

    pub fn from_dense(structure: &Structure, k: &DMatrix<f64>) -> Self {
        Self::from_fn(structure, |input, state| k[(input, state)])
    }

    fn from_fn(structure: &Structure, entry: impl Fn(usize, usize) -> f64) -> Self {
        let row = |agent: usize| {
            let (seat, states) = (&structure.seats[agent], structure.columns(agent));
            let mut row = DMatrix::zeros(seat.inputs.len(), states.len());
            for (i, free) in seat.free.iter().enumerate() {
                for &column in free {
                    row[(i, column)] = entry(seat.inputs[i], states[column]);
                }
            }
            row
        };
        Self { rows: (0..structure.seats.len()).map(row).collect() }
    }

    pub fn to_dense(&self, structure: &Structure) -> DMatrix<f64> {
        let (inputs, states) = (structure.seats.iter())
            .fold((0, 0), |(inputs, states), seat| (inputs + seat.inputs.len(), states + seat.states.len()));
        let mut k = DMatrix::zeros(inputs, states);
        for (agent, row) in self.rows.iter().enumerate() {
            for (column, state) in structure.columns(agent).into_iter().enumerate() {
                for (i, &input) in structure.seats[agent].inputs.iter().enumerate() {
                    k[(input, state)] = row[(i, column)];
                }
            }
        }
        k
    }
}
