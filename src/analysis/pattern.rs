//! The entries of K that are free, and the scaling of a gradient on them.

use std::collections::BTreeMap;

use super::model::Slope;
use crate::model::Directions;
use crate::numeric::{Matrix, Vector};

pub struct Pattern(Vec<FreeBlock>);

/// Some inputs, and the states that they all may use.
pub struct FreeBlock {
    pub inputs: Vec<usize>,
    pub states: Vec<usize>,
    /// An orthonormal basis, as columns, if only some linear combinations of the states may be used.
    pub mixes: Option<Matrix>,
}

impl FreeBlock {
    /// Turns a matrix between the block's states into a matrix between its mixes.
    fn mixed(&self, matrix: Matrix) -> Matrix {
        match &self.mixes {
            Some(mixes) => mixes.transpose() * matrix * mixes,
            None => matrix,
        }
    }
}

impl Pattern {
    /// The `mask` lists the free states of each input. Inputs with the same free states form one group.
    pub fn new(mask: &[Vec<usize>]) -> Self {
        let mut groups = BTreeMap::<_, Vec<usize>>::new();
        for (input, states) in mask.iter().enumerate().filter(|(_, states)| !states.is_empty()) {
            groups.entry(states.clone()).or_default().push(input);
        }
        Self(groups.into_iter().map(|(states, inputs)| FreeBlock { inputs, states, mixes: None }).collect())
    }

    /// As [`Self::new`], but with a group for each input.
    pub fn per_input(mask: &[Vec<usize>]) -> Self {
        let block = |(input, states): (usize, &Vec<usize>)| FreeBlock {
            inputs: vec![input],
            states: states.clone(),
            mixes: None,
        };
        Self(mask.iter().enumerate().filter(|(_, states)| !states.is_empty()).map(block).collect())
    }

    /// A group for each input that has some `directions`.
    pub fn along(directions: &Directions) -> Self {
        let block = |(input, directions): (usize, &Vec<Vec<(usize, f64)>>)| {
            let terms = Vec::from_iter(
                directions.iter().enumerate().flat_map(|(column, terms)| terms.iter().map(move |term| (column, term))),
            );
            let mut mixes = Matrix::zeros(terms.len(), directions.len());
            terms.iter().enumerate().for_each(|(row, (column, term))| mixes[(row, *column)] = term.1);
            mixes.column_iter_mut().for_each(|mut mix| _ = mix.normalize_mut());
            let states = terms.iter().map(|(_, term)| term.0).collect();
            FreeBlock { inputs: vec![input], states, mixes: (!mixes.is_square()).then_some(mixes) }
        };
        Self(directions.iter().enumerate().filter(|(_, directions)| !directions.is_empty()).map(block).collect())
    }

    /// Applies `change` to each group's block, in terms of its mixes, and sets all else to zero.
    fn map_blocks(&self, matrix: &Matrix, change: impl Fn(usize, Matrix) -> Matrix) -> Matrix {
        let mut result = Matrix::zeros(matrix.nrows(), matrix.ncols());
        for (group, FreeBlock { inputs, states, mixes }) in self.0.iter().enumerate() {
            let block = matrix.select_rows(inputs).select_columns(states);
            let block = match mixes {
                Some(mixes) => change(group, block * mixes) * mixes.transpose(),
                None => change(group, block),
            };
            for (i, &input) in inputs.iter().enumerate() {
                states.iter().enumerate().for_each(|(j, &state)| result[(input, state)] = block[(i, j)]);
            }
        }
        result
    }

    fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        self.0.iter().flat_map(|block| {
            block.inputs.iter().flat_map(|&input| block.states.iter().map(move |&state| (input, state)))
        })
    }

    /// The free entries as one vector.
    pub fn gather(&self, matrix: &Matrix) -> Vector {
        let mut values = Vec::new();
        self.entries().for_each(|entry| values.push(matrix[entry]));
        Vector::from_vec(values)
    }

    pub fn scatter(&self, values: &Vector, (rows, columns): (usize, usize)) -> Matrix {
        let mut matrix = Matrix::zeros(rows, columns);
        self.entries().enumerate().for_each(|(index, entry)| matrix[entry] = values[index]);
        matrix
    }

    pub fn restrict(&self, matrix: &Matrix) -> Matrix {
        self.map_blocks(matrix, |_, block| block)
    }

    /// The inverse of the Gauss–Newton matrix, without its coupling between groups.
    pub fn preconditioner(&self, slope: &Slope) -> impl Fn(&Matrix) -> Matrix + use<'_> {
        let invert = |block @ FreeBlock { inputs, states, .. }: &FreeBlock| {
            let moments = block.mixed(slope.moments.select_rows(states).select_columns(states));
            (inverse(slope.curvature.select_rows(inputs).select_columns(inputs)), inverse(moments))
        };
        let inverses: Vec<_> = self.0.iter().map(invert).collect();
        move |gradient| self.map_blocks(gradient, |group, block| &inverses[group].0 * block * &inverses[group].1 / 2.0)
    }

    /// The preconditioner for a pattern with a group for each input, from the `curvature` between its free entries.
    pub fn row_preconditioner(
        &self,
        curvature: &dyn Fn(usize, &[usize]) -> Matrix,
    ) -> impl Fn(&Matrix) -> Matrix + use<'_> {
        let inverses: Vec<_> =
            self.0.iter().map(|block| inverse(block.mixed(curvature(block.inputs[0], &block.states)))).collect();
        move |gradient| self.map_blocks(gradient, |group, block| block * &inverses[group])
    }
}

/// The inverse of a semidefinite matrix, with its null space damped.
pub fn inverse(block: Matrix) -> Matrix {
    let least = 1e-24 * block.amax();
    let scales: Vector = block.diagonal().map(|value| if value > least { value.sqrt().recip() } else { 0.0 });
    let scales = &scales * scales.transpose();
    let mut scaled = block.component_mul(&scales);
    scaled.fill_diagonal(1.0 + 1e-8);
    scaled
        .cholesky()
        .map_or_else(|| Matrix::identity(block.nrows(), block.nrows()), |root| root.inverse())
        .component_mul(&scales)
}
