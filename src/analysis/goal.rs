//! What a descent seeks: the least cost over the free entries of K, within bounds that may also hold while a link is out.

use super::faulty_model::{FaultyModel, FaultySteady};
use super::model::Slope;
use super::pattern::Pattern;
use crate::numeric::Matrix;

/// In a loop that takes over 2²⁹ ticks to die out, round-off reaches the cost's first digits, and a descent would take it for a gain.
const SLOWEST: usize = 29;

/// Some entries of K: inputs, each with some states.
pub type GainEntries = Vec<(usize, Vec<usize>)>;

pub struct Goal<'a> {
    pub model: &'a FaultyModel,
    /// With faults or outages, it must have a group for each input.
    pub pattern: &'a Pattern,
    /// Of the quantities, in what is minimised.
    pub weights: Vec<f64>,
    pub bounds: Vec<Ceiling>,
    /// The loop must also be stable without the entries of each.
    pub outages: Vec<&'a GainEntries>,
}

#[derive(Clone, Copy)]
pub struct Ceiling {
    /// 0 for the whole loop, and otherwise an outage's position from 1.
    pub case: usize,
    /// 0 for the cost.
    pub quantity: usize,
    pub most: f64,
}

/// A gain that is stable in every case.
pub struct Tried {
    pub k: Matrix,
    cases: Vec<(Matrix, FaultySteady)>,
}

pub struct GoalSlopes {
    pub cost: Slope,
    /// Each with its position.
    pub bounds: Vec<(usize, Slope)>,
}

/// The Lagrangian's gradient, and for each case that counts in it the factors of its Gauss–Newton matrix.
pub struct Curvature {
    pub gradient: Matrix,
    cases: Vec<(usize, Slope)>,
}

pub fn without(k: &Matrix, entries: &GainEntries) -> Matrix {
    let mut k = k.clone();
    entries.iter().for_each(|(input, states)| states.iter().for_each(|&state| k[(*input, state)] = 0.0));
    k
}

impl Ceiling {
    /// Of those constraints that have a bound.
    pub fn each(bounds: &[Option<f64>], case: usize) -> Vec<Self> {
        (1..).zip(bounds).filter_map(|(quantity, &most)| Some(Self { case, quantity, most: most? })).collect()
    }

    pub fn value(&self, tried: &Tried) -> f64 {
        tried.cases[self.case].1.values()[self.quantity]
    }
}

impl Tried {
    fn slowness(&self) -> usize {
        self.cases.iter().map(|(_, steady)| steady.slowness()).max().unwrap_or(0)
    }

    pub fn values(&self) -> &[f64] {
        self.cases[0].1.values()
    }
}

impl<'a> Goal<'a> {
    /// The cost alone.
    pub fn unbounded(model: &'a FaultyModel, pattern: &'a Pattern) -> Self {
        Self { model, pattern, weights: vec![1.0], bounds: Vec::new(), outages: Vec::new() }
    }

    pub fn try_out(&self, k: Matrix) -> Option<Tried> {
        let case = |case: usize| {
            let k = self.in_case(case, &k);
            self.model.steady(&k).map(|steady| (k, steady))
        };
        Some(Tried { cases: (0..=self.outages.len()).map(case).collect::<Option<_>>()?, k })
    }

    /// The gain after a step. `None` if it is unstable, or if the step leads to the edge of stability.
    pub fn try_step(&self, from: &Tried, step: Matrix) -> Option<Tried> {
        self.try_out(&from.k - step).filter(|next| next.slowness() <= from.slowness().max(SLOWEST))
    }

    fn in_case(&self, case: usize, k: &Matrix) -> Matrix {
        case.checked_sub(1).map_or_else(|| k.clone(), |outage| without(k, self.outages[outage]))
    }

    pub fn cost(&self, tried: &Tried) -> f64 {
        tried.values().iter().zip(&self.weights).map(|(value, weight)| value * weight).sum()
    }

    /// Of the cost, and of the bounds at these positions.
    pub fn slopes(&self, tried: &Tried, bounds: impl Iterator<Item = usize>) -> GoalSlopes {
        let slope = |case: usize, weights: &[f64]| {
            let slope = self.model.slope(&tried.cases[case].0, &tried.cases[case].1, weights);
            Slope { gradient: self.in_case(case, &slope.gradient), ..slope }
        };
        let of_bound = |bound: usize| {
            let Ceiling { case, quantity, .. } = self.bounds[bound];
            (bound, slope(case, &(0..=quantity).map(|other| f64::from(other == quantity)).collect::<Vec<_>>()))
        };
        GoalSlopes { cost: slope(0, &self.weights), bounds: bounds.map(of_bound).collect() }
    }

    pub fn curvature(&self, slopes: &GoalSlopes, multipliers: &[f64]) -> Curvature {
        let (mut gradient, mut cases) = (slopes.cost.gradient.clone(), vec![(0, slopes.cost.clone())]);
        for (bound, slope) in slopes.bounds.iter().filter(|(bound, _)| multipliers[*bound] > 0.0) {
            let (case, curvature) = (self.bounds[*bound].case, &slope.curvature * multipliers[*bound]);
            gradient += &slope.gradient * multipliers[*bound];
            match cases.iter_mut().find(|earlier| earlier.0 == case) {
                Some((_, sum)) => sum.curvature += curvature,
                None => cases.push((case, Slope { curvature, ..slope.clone() })),
            }
        }
        Curvature { gradient, cases }
    }

    /// The Gauss–Newton matrix between one input's entries on these `states`.
    pub fn row_curvature(&self, curvature: &Curvature, input: usize, states: &[usize]) -> Matrix {
        let of_case = |(case, slope): &(usize, Slope)| {
            let lost = case
                .checked_sub(1)
                .into_iter()
                .flat_map(|outage| self.outages[outage])
                .filter(|entries| entries.0 == input);
            let mut block = self.model.row_curvature(slope, input, states);
            for position in
                lost.flat_map(|entries| &entries.1).filter_map(|lost| states.iter().position(|state| state == lost))
            {
                block.row_mut(position).fill(0.0);
                block.column_mut(position).fill(0.0);
            }
            block
        };
        curvature.cases.iter().map(of_case).sum()
    }

    pub fn preconditioner(&self, curvature: &Curvature) -> Box<dyn Fn(&Matrix) -> Matrix + 'a> {
        match self.model.is_faultless() && self.outages.is_empty() {
            true => Box::new(self.pattern.preconditioner(&curvature.cases[0].1)),
            false => {
                Box::new(self.pattern.row_preconditioner(&|input, states| self.row_curvature(curvature, input, states)))
            }
        }
    }
}
