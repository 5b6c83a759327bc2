//! One smooth figure for a gain's costs in many tests, each as a ratio to a baseline's cost.

use super::step_responses::SteppedLoads;
use crate::model::Pursuit;
use crate::numeric::soft_maximum;

/// The weight of the geometric mean beside the worst ratio. It decides among gains whose worst ratios are nearly equal.
const MEAN_SHARE: f64 = 0.03;
/// A ratio in a longer run is penalised by this factor times the square of its logarithm's excess over `-LONG_MARGIN`.
const LONG_PENALTY: f64 = 300.0;
const LONG_MARGIN: f64 = 1e-3;
/// The steady cost always has this weight, since it is what warns a descent of the edge of stability.
const STEADY_SHARE: f64 = 2e-3;

/// A figure for the steady state under noise, and one for each test of [`SteppedLoads`], in one case.
#[derive(Clone)]
pub struct CaseCosts {
    pub steady: f64,
    pub steps: Vec<f64>,
}

/// A test's cost is that of some load steps, that of the noise, or their sum.
#[derive(Clone, Copy)]
pub struct TestParts {
    /// The position among the tests of [`SteppedLoads`].
    pub steps: Option<usize>,
    pub has_noise: bool,
    /// A longer run is no part of the objective, and need only be no worse than the baseline's.
    pub is_longer: bool,
}

pub struct RatioMerit<'a> {
    pub loads: &'a SteppedLoads,
    pub tests: &'a [TestParts],
    /// Each case's share of the conditions.
    pub shares: Vec<f64>,
    pub baseline: Vec<CaseCosts>,
    pub pursuit: Pursuit,
    pub sharpness: f64,
}

impl TestParts {
    fn cost(self, costs: &CaseCosts) -> f64 {
        self.steps.map_or(0.0, |steps| costs.steps[steps]) + if self.has_noise { costs.steady } else { 0.0 }
    }
}

impl RatioMerit<'_> {
    /// Returns the merit, which is about the worst or the mean ratio, and its derivative with respect to each cost.
    pub fn value_and_slopes(&self, costs: &[CaseCosts]) -> (f64, Vec<CaseCosts>) {
        let of_tests = |is_kept: &dyn Fn(&TestParts) -> bool| {
            let all = (0..costs.len()).flat_map(|case| self.tests.iter().map(move |&test| (case, test)));
            Vec::from_iter(all.filter(|(case, test)| is_kept(test) && test.cost(&self.baseline[*case]) > 0.0))
        };
        let log_ratio =
            |&(case, test): &(usize, TestParts)| (test.cost(&costs[case]) / test.cost(&self.baseline[case])).ln();
        let mut slopes =
            Vec::from_iter(costs.iter().map(|own| CaseCosts { steady: 0.0, steps: vec![0.0; own.steps.len()] }));
        let mut add_slope = |&(case, test): &(usize, TestParts), weight: f64| {
            let slope = weight / test.cost(&costs[case]);
            test.steps.inspect(|&steps| slopes[case].steps[steps] += slope);
            slopes[case].steady += if test.has_noise { slope } else { 0.0 };
        };

        let counted = of_tests(&|test| !test.is_longer);
        let (mut merit, worst) = soft_maximum(&Vec::from_iter(counted.iter().map(log_ratio)), self.sharpness);
        let mean_share = if self.pursuit == Pursuit::Mean { 1.0 } else { MEAN_SHARE };
        merit *= 1.0 - mean_share;
        let share = |&(case, _): &(usize, TestParts)| self.shares[case];
        let total: f64 = counted.iter().map(share).sum();
        for (test, worst) in counted.iter().zip(worst) {
            merit += mean_share * share(test) / total * log_ratio(test);
            add_slope(test, mean_share * share(test) / total + (1.0 - mean_share) * worst);
        }
        for test in of_tests(&|test| test.is_longer && self.pursuit == Pursuit::Worst) {
            let excess = (log_ratio(&test) + LONG_MARGIN).max(0.0);
            merit += LONG_PENALTY * excess * excess;
            add_slope(&test, 2.0 * LONG_PENALTY * excess);
        }
        for case in (0..costs.len()).filter(|&case| self.baseline[case].steady > 0.0) {
            let steady = (case, TestParts { steps: None, has_noise: true, is_longer: false });
            merit += STEADY_SHARE * self.shares[case] * log_ratio(&steady);
            add_slope(&steady, STEADY_SHARE * self.shares[case]);
        }

        let value = merit.exp();
        for CaseCosts { steady, steps } in &mut slopes {
            steps.iter_mut().chain([steady]).for_each(|slope| *slope *= value);
        }
        (value, slopes)
    }
}
