//! What a descent seeks: the least cost over the free entries of K, in a set of conditions and within bounds.

use super::closed_loop::{Loop, Settled};
use super::model::{Slope, halvings};
use super::pattern::Pattern;
use super::ratio_merit::{CaseCosts, RatioMerit};
use super::step_responses::StepResponses;
use crate::interrupt::{in_parallel, threads};
use crate::numeric::Matrix;

/// If a loop takes over 2²⁹ ticks to die out, round-off reaches the cost's first digits and looks like progress.
const SLOWEST: usize = 29;

pub struct Goal<'a> {
    /// The loop under each condition, with its share of what is minimised. The gain must be stable in all.
    pub cases: Vec<(Loop, f64)>,
    /// The pattern must have a group for each input, unless there is only one case and it has no fault.
    pub pattern: &'a Pattern,
    /// The weight of each quantity in the objective.
    pub weights: Vec<f64>,
    pub bounds: Vec<Ceiling>,
    /// With these, the objective is a merit of the costs in many tests, in place of the mean steady cost.
    pub tests: Option<&'a RatioMerit<'a>>,
}

/// The first of K, K/2, K/4, … that is stable in every case.
pub fn backed_off(cases: &[(Loop, f64)], k: &Matrix) -> Option<Matrix> {
    halvings(k).find(|k| is_stable(cases, k))
}

pub fn is_stable(cases: &[(Loop, f64)], k: &Matrix) -> bool {
    cases.iter().rev().all(|(closed, _)| closed.steady(k).is_some())
}

#[derive(Clone, Copy)]
pub struct Ceiling {
    pub case: usize,
    /// The index of the bounded quantity, where 0 is the cost.
    pub quantity: usize,
    pub most: f64,
}

/// A gain that is stable in every case.
pub struct Tried {
    pub k: Matrix,
    cases: Vec<Settled>,
    /// The responses to the load steps in each case, if the goal has tests.
    responses: Vec<StepResponses>,
}

pub struct GoalSlopes {
    pub cost: Curvature,
    /// The slope of each bound, with the bound's index.
    pub bounds: Vec<(usize, Slope)>,
}

/// A gradient, and for each case that counts in it the factors of its Gauss–Newton matrix.
#[derive(Clone)]
pub struct Curvature {
    pub gradient: Matrix,
    cases: Vec<(usize, Slope)>,
}

impl Ceiling {
    /// A ceiling in this `case` for each constraint that has a bound.
    pub fn each(bounds: &[Option<f64>], case: usize) -> Vec<Self> {
        (1..).zip(bounds).filter_map(|(quantity, &most)| Some(Self { case, quantity, most: most? })).collect()
    }

    pub fn value(&self, tried: &Tried) -> f64 {
        tried.cases[self.case].values()[self.quantity]
    }
}

impl Tried {
    fn slowness(&self) -> usize {
        self.cases.iter().map(Settled::slowness).max().unwrap_or(0)
    }

    pub fn test_costs(&self) -> Vec<CaseCosts> {
        let of_case = |(settled, responses): (&Settled, &StepResponses)| CaseCosts {
            steady: settled.values()[0],
            steps: responses.costs.clone(),
        };
        self.cases.iter().zip(&self.responses).map(of_case).collect()
    }

    /// The quantities' values in the first case.
    pub fn values(&self) -> &[f64] {
        self.cases[0].values()
    }
}

impl<'a> Goal<'a> {
    /// A goal that minimises the cost alone.
    pub fn unbounded(cases: Vec<(Loop, f64)>, pattern: &'a Pattern) -> Self {
        Self { cases, pattern, weights: vec![1.0], bounds: Vec::new(), tests: None }
    }

    pub fn try_out(&self, k: Matrix) -> Option<Tried> {
        let cases = in_parallel(self.cases.len(), self.threads(), &|case| self.cases[case].0.steady(&k));
        let cases = cases.into_iter().collect::<Option<_>>()?;
        let respond = |tests: &RatioMerit| {
            in_parallel(self.cases.len(), self.threads(), &|case| tests.loads.respond(&self.cases[case].0, &k))
        };
        Some(Tried { cases, responses: self.tests.map_or(Vec::new(), respond), k })
    }

    /// A further thread pays only if there is more work than it takes to start one.
    fn threads(&self) -> usize {
        let work: usize = self.cases[1..].iter().map(|(closed, _)| closed.work_in_states().pow(3)).sum();
        if work > 20_000 { threads() } else { 1 }
    }

    /// The gain after a step. `None` if it is unstable, or if the step leads to the edge of stability.
    pub fn try_step(&self, from: &Tried, step: Matrix) -> Option<Tried> {
        self.try_out(&from.k - step).filter(|next| next.slowness() <= from.slowness().max(SLOWEST))
    }

    pub fn cost(&self, tried: &Tried) -> f64 {
        if let Some(tests) = self.tests {
            return tests.value_and_slopes(&tried.test_costs()).0;
        }
        let of_case = |((_, share), settled): (&(Loop, f64), &Settled)| {
            share * settled.values().iter().zip(&self.weights).map(|(value, weight)| value * weight).sum::<f64>()
        };
        self.cases.iter().zip(&tried.cases).map(of_case).sum()
    }

    /// The slopes of the cost, and of the bounds with these indices.
    pub fn slopes(&self, tried: &Tried, bounds: impl Iterator<Item = usize>) -> GoalSlopes {
        let slope = |case: usize, weights: Vec<f64>| self.cases[case].0.slope(&tried.k, &tried.cases[case], &weights);
        let of_bound = |bound: usize| {
            let Ceiling { case, quantity, .. } = self.bounds[bound];
            (bound, slope(case, (0..=quantity).map(|other| f64::from(other == quantity)).collect()))
        };
        let counted: Vec<usize> = (0..self.cases.len()).filter(|&case| self.cases[case].1 > 0.0).collect();
        let of_cost = |index: usize| {
            let case = counted[index];
            (case, slope(case, self.weights.iter().map(|weight| weight * self.cases[case].1).collect()))
        };
        let cases = match self.tests.map(|tests| (tests, tests.value_and_slopes(&tried.test_costs()).1)) {
            None => in_parallel(counted.len(), self.threads(), &of_cost),
            Some((tests, weights)) => {
                let of_tests = |case: usize| {
                    let of_steps =
                        tests.loads.slope(&self.cases[case].0, &tried.k, &tried.responses[case], &weights[case].steps);
                    [(case, slope(case, vec![weights[case].steady])), (case, of_steps)]
                };
                in_parallel(self.cases.len(), self.threads(), &of_tests).concat()
            }
        };
        let gradient = cases.iter().map(|(_, slope)| slope.gradient.clone()).sum();
        GoalSlopes { cost: Curvature { gradient, cases }, bounds: bounds.map(of_bound).collect() }
    }

    /// The gradient and the Gauss–Newton factors of the Lagrangian.
    pub fn curvature(&self, slopes: &GoalSlopes, multipliers: &[f64]) -> Curvature {
        let Curvature { mut gradient, mut cases } = slopes.cost.clone();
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
        curvature.cases.iter().map(|(case, slope)| self.cases[*case].0.row_curvature(slope, input, states)).sum()
    }

    pub fn preconditioner(&self, curvature: &Curvature) -> Box<dyn Fn(&Matrix) -> Matrix + 'a> {
        match self.cases.len() == 1 && self.cases[0].0.is_faultless() {
            true => Box::new(self.pattern.preconditioner(&curvature.cases[0].1)),
            false => {
                Box::new(self.pattern.row_preconditioner(&|input, states| self.row_curvature(curvature, input, states)))
            }
        }
    }
}
