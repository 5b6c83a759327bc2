//! The gain under the links and the mask.

use nalgebra::DMatrix;

use super::law::Law;
use super::structure::Structure;
use crate::numeric::Sparse;

/// K, with u = −K x, as the agents hold it.
#[derive(Clone, Debug, PartialEq)]
pub struct StructuredGain {
    /// Each agent has a matrix with a row for each of its inputs, and a column for each state that it hears.
    pub rows: Vec<DMatrix<f64>>,
    /// Each agent has a law if any agent has states of its own. Otherwise the list is empty.
    pub laws: Vec<Law>,
}

impl StructuredGain {
    pub fn of_rows(rows: Vec<DMatrix<f64>>) -> Self {
        Self { rows, laws: Vec::new() }
    }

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
            let subsystem = &structure.subsystems[agent];
            let states = structure.columns(agent);
            let mut row = DMatrix::zeros(subsystem.inputs.len(), states.len());
            for (i, free) in subsystem.free.iter().enumerate() {
                for &column in free {
                    row[(i, column)] = entry(subsystem.inputs[i], states[column]);
                }
            }
            row
        };
        Self::of_rows((0..structure.subsystems.len()).map(row).collect())
    }

    /// Whether some agent acts on a message from another.
    pub fn uses_links(&self, structure: &Structure) -> bool {
        let hears_others = |(agent, row): (usize, &DMatrix<f64>)| {
            let (widths, own) = (structure.widths(agent), structure.own_port(agent));
            let ports = widths.iter().enumerate().flat_map(|(port, &width)| std::iter::repeat_n(port, width));
            let in_row =
                ports.zip(row.column_iter()).map(|(port, column)| (port, column.iter().any(|&entry| entry != 0.0)));
            let blocks = self
                .laws
                .get(agent)
                .into_iter()
                .flat_map(|law| law.on_heard.iter().enumerate().chain(law.on_own.iter().enumerate()));
            let in_law = blocks.map(|(port, block)| (port, block.iter().any(|&entry| entry != 0.0)));
            in_row.chain(in_law).any(|(port, is_used)| is_used && port != own)
        };
        self.rows.iter().enumerate().any(hears_others)
    }

    /// An agent's law with its row of K folded in, so that the law alone gives the commands.
    pub fn whole_law(&self, structure: &Structure, agent: usize) -> Option<Law> {
        let (mut law, row, mut first) = (self.laws.get(agent)?.clone(), &self.rows[agent], 0);
        for (block, width) in law.on_heard.iter_mut().zip(structure.widths(agent)) {
            let mut on_measurements = block.view_mut((0, 0), (row.nrows(), width));
            on_measurements -= row.columns(first, width);
            first += width;
        }
        Some(law)
    }

    /// Returns K alone, without any laws.
    pub fn to_dense(&self, structure: &Structure) -> DMatrix<f64> {
        let (inputs, states) = (structure.subsystems.iter()).fold((0, 0), |(inputs, states), subsystem| {
            (inputs + subsystem.inputs.len(), states + subsystem.states.len())
        });
        let mut k = DMatrix::zeros(inputs, states);
        for (agent, row) in self.rows.iter().enumerate() {
            for (column, state) in structure.columns(agent).into_iter().enumerate() {
                for (i, &input) in structure.subsystems[agent].inputs.iter().enumerate() {
                    k[(input, state)] = row[(i, column)];
                }
            }
        }
        k
    }
}

/// How often a start gain that is unstable is halved before it is given up.
pub const MOST_HALVINGS: u32 = 16;
