//! Checks a gain's promise on noise that no search has met, in the tests and in runs three times as long.

use serde::Serialize;

use super::arena::{Arena, suite};
use super::events::{Purpose, Tests};
use crate::analysis::{Condition, Problem};
use crate::coordinator::{Aim, Suite};
use crate::error::Result;
use crate::jobs::assess::{Shortfall, TestResult, judge};
use crate::jobs::experiment::{Detail, GainSource, Measurement};
use crate::jobs::simulate::{Check, Rollouts, Test};
use crate::jobs::test_table::TestBench;
use crate::model::{Case, LONGER, StructuredGain, Violation};
use crate::network::Traffic;
use crate::numeric::Estimate;
use crate::output::format::{against, rough};
use crate::output::progress::Stage;
use crate::output::summary::Evidence;
use crate::protocol::FIRST_TEST_STREAM;
use crate::runtime::{Elapsed, Engine};

/// The rollouts of a random test at first, and then if its interval reaches across 1.
const DRAWS: [usize; 2] = [64, 512];
/// The rollouts that measure the steady state, where it has no formula.
const STEADY_ROLLOUTS: u64 = 256;
/// A bound may be exceeded by this share, and the interval of a ratio may reach this far above 1.
const ALLOWANCE: f64 = 0.01;
/// Costs that differ by less than this share are equal.
pub const TIE: f64 = 1e-9;

/// A gain's mean cost in one test, beside the baseline's on the same noise.
#[derive(Clone, Copy, Serialize)]
pub struct Ratio {
    pub cost: f64,
    pub baseline_cost: f64,
    pub ratio: f64,
    /// Half the width of the ratio's 95 % interval. It is zero if nothing in the test is random.
    pub interval: f64,
}

impl Ratio {
    fn between(own: &[f64], baseline: &[f64]) -> Self {
        let [cost, baseline_cost] = [own, baseline].map(|costs| costs.iter().sum::<f64>() / costs.len() as f64);
        let ratio = if cost == baseline_cost { 1.0 } else { cost / baseline_cost };
        let residuals: Estimate = own.iter().zip(baseline).map(|(own, baseline)| own - ratio * baseline).collect();
        let interval = Some(residuals.interval() / baseline_cost).filter(|interval| interval.is_finite());
        Self { cost, baseline_cost, ratio, interval: interval.unwrap_or(0.0) }
    }

    pub fn is_lost(&self) -> bool {
        self.ratio > 1.0 + TIE || self.ratio + self.interval > 1.0 + ALLOWANCE
    }

    pub fn is_in_doubt(&self) -> bool {
        (self.ratio - 1.0).abs() < self.interval
    }

    /// The position of the highest of the `ratios`.
    pub fn worst(ratios: &[Self]) -> usize {
        (0..ratios.len()).fold(0, |worst, test| if ratios[test].ratio > ratios[worst].ratio { test } else { worst })
    }

    /// The highest ratio, and the geometric mean. The mean leaves out any test in which the baseline has run away.
    pub fn worst_and_mean(ratios: &[Self]) -> [f64; 2] {
        let logarithms: Estimate =
            ratios.iter().filter(|own| own.baseline_cost.is_finite()).map(|own| own.ratio.ln()).collect();
        [ratios[Self::worst(ratios)].ratio, logarithms.mean().exp()]
    }
}

/// A gain beside the baseline.
pub struct Checked {
    pub gain: StructuredGain,
    /// The ratios in the contest's cases, and in their longer runs.
    pub ratios: Vec<Ratio>,
    pub longer: Vec<Ratio>,
    pub steady: SteadyFigures,
    /// What `assess` finds in each of the [`Referee::judged`] cases.
    pub results: Vec<TestResult>,
    /// The messages of the rollouts that measured the ratios.
    pub traffic: Traffic,
}

pub struct SteadyFigures {
    /// The cost, and then each constrained quantity. They are NaN if the loop is unstable.
    pub values: Vec<f64>,
    pub bounds: Vec<Option<f64>>,
    pub evidence: Evidence,
}

pub struct Referee<'a> {
    tests: &'a Tests,
    suite: Suite<'a>,
    engine: &'a Engine,
    /// The cases with a ratio, and those in which the stability and the requirements are judged.
    pub contested: Vec<(Case, Test)>,
    pub judged: Vec<(Case, Test)>,
}

impl<'a> Referee<'a> {
    pub fn new(tests: &'a Tests, engine: &'a Engine) -> Self {
        let (contested, judged) =
            (tests.cases(&[Purpose::Contest]), tests.cases(&[Purpose::Contest, Purpose::Requirements]));
        Self { tests, suite: suite(tests, &[], true), engine, contested, judged }
    }

    /// The ratios in the tests, those in the longer runs, and the gain's messages.
    pub fn ratios(&self, gain: &StructuredGain, baseline: &StructuredGain) -> Result<([Vec<Ratio>; 2], Traffic)> {
        let _stage = Stage::new("Checking on fresh noise", None, "");
        let launch = |gain| Arena::launch(self.tests, gain, u64::MAX, &Elapsed::default(), self.engine);
        let (mut own, mut other, criteria) = (launch(gain)?, launch(baseline)?, &self.suite.criteria);
        let mut ratios: Vec<Option<Ratio>> = vec![None; criteria.len()];
        for (round, draws) in DRAWS.into_iter().enumerate() {
            let is_open = |index: usize| {
                !matches!(criteria[index].aim, Aim::AtMost(_)) && ratios[index].is_none_or(|own| own.is_in_doubt())
            };
            let draws = Vec::from_iter((0..criteria.len()).map(|index| if is_open(index) { draws } else { 0 }));
            let measure = |arena: &mut Arena| {
                self.suite.measure(
                    &mut arena.rounds(),
                    &|index| draws[index],
                    FIRST_TEST_STREAM + ((round as u64) << 32),
                )
            };
            let costs = measure(&mut own)?;
            let baseline_costs = if gain == baseline { costs.clone() } else { measure(&mut other)? };
            for index in (0..criteria.len()).filter(|&index| draws[index] > 0) {
                ratios[index] = Some(Ratio::between(&costs[index], &baseline_costs[index]));
            }
        }
        let of_aim = |aim| {
            criteria.iter().zip(&ratios).filter(|(own, _)| own.aim == aim).filter_map(|(_, ratio)| *ratio).collect()
        };
        Ok(([Aim::Lower, Aim::NoWorse].map(of_aim), own.traffic()?))
    }

    /// A search without a model has measured its own `bounds`. The check takes the exact ones where it can.
    pub fn check(&self, gain: &StructuredGain, baseline: &StructuredGain, bounds: &[Option<f64>]) -> Result<Checked> {
        let ([ratios, longer], traffic) = self.ratios(gain, baseline)?;
        let (file, engine) = (&self.tests.file, self.engine);
        let measurements = match self.tests.has_requirements() {
            true => TestBench { file, engine, own_controllers: &[] }
                .table(&self.judged, &[GainSource::of(gain, file)], Detail::Performance)?
                .concat(),
            false => vec![Measurement::default(); self.judged.len()],
        };
        let is_worth_it = !ratios.iter().chain(&longer).any(Ratio::is_lost);
        let results = judge(Some(gain), measurements, &self.judged, &file.scenario, engine, &|_| is_worth_it)?;
        Ok(Checked { gain: gain.clone(), ratios, longer, steady: self.steady_figures(gain, bounds)?, results, traffic })
    }

    fn steady_figures(&self, gain: &StructuredGain, bounds: &[Option<f64>]) -> Result<SteadyFigures> {
        let (own, faults) = (&self.tests.events[self.tests.steady], &self.tests.faults());
        let (scenario, unstable) = (&own.scenario, vec![f64::NAN; 1 + bounds.len()]);
        let condition = faults
            .iter()
            .all(|fault| fault.window.start == 0)
            .then(|| Condition::if_complete(scenario, faults))
            .flatten();
        if let Some(Ok(Some(values))) = condition.map(|condition| condition.with_gain(scenario, gain)?.values()) {
            return Ok(SteadyFigures { values, bounds: Problem::bounds_of(scenario)?, evidence: Evidence::Exact });
        }
        let ticks = if own.test.warmup > 0 { LONGER * own.test.ticks } else { own.test.ticks };
        let test = &Test { ticks, warmup: LONGER * own.test.warmup, rollouts: STEADY_ROLLOUTS, ..own.test };
        let means = Vec::from_iter(
            Rollouts { scenario, gain, faults, test, engine: self.engine }.measure()?.values.iter().map(Estimate::mean),
        );
        Ok(SteadyFigures {
            values: if means[0].is_finite() { means } else { unstable },
            bounds: bounds.into(),
            evidence: Evidence::Rollouts,
        })
    }

    /// Says in a clause why the `gain` must not take the place of the `baseline`, if there is a reason.
    pub fn objection(
        &self,
        gain: &Checked,
        baseline: &mut dyn FnMut(usize) -> Result<Trouble>,
    ) -> Result<Option<String>> {
        for (ratios, run) in [(&gain.ratios, "the test"), (&gain.longer, "a longer run of the test")] {
            let lost = (0..ratios.len())
                .filter(|&test| ratios[test].is_lost())
                .max_by(|&a, &b| ratios[a].ratio.total_cmp(&ratios[b].ratio));
            if let Some(test) = lost {
                let how = match ratios[test].ratio {
                    ratio if !ratio.is_finite() => "runs away".into(),
                    ratio if ratio > 1.0 => format!("costs {} % more", rough(100.0 * (ratio - 1.0))),
                    _ => "may cost more".into(),
                };
                return Ok(Some(format!("it {how} in {run} \"{}\"", self.tests.name(&self.contested[test].0))));
            }
        }
        if let Some(clause) = gain.steady.broken_bound(self.tests) {
            return Ok(Some(format!("its {clause}")));
        }
        for (test, result) in gain.results.iter().enumerate() {
            let own = Trouble::of(result);
            if own.is_any()
                && let Some(clause) = own.beyond(&baseline(test)?, self.tests)
            {
                return Ok(Some(format!("in the test \"{}\", {clause}", self.tests.name(&self.judged[test].0))));
            }
        }
        Ok(None)
    }
}

impl SteadyFigures {
    /// A clause such as `risk is 5 % above the bound`.
    pub fn broken_bound(&self, tests: &Tests) -> Option<String> {
        let Violation { name, value, bound } = tests.scenario().violation(&self.values, &self.bounds, ALLOWANCE)?;
        Some(format!(
            "{name} is {}",
            if value.is_nan() { "unbounded".into() } else { against(value, bound, "the bound") }
        ))
    }
}

/// What is wrong with a controller in one test, whatever its cost.
#[derive(Clone, Default)]
pub struct Trouble {
    /// A clause on how the loop fails to come to rest.
    pub instability: Option<String>,
    /// Whether it only keeps swinging, as it may around a dead band. The longer runs have counted the cost of that.
    pub only_swings: bool,
    pub broken: Vec<Check>,
}

impl Trouble {
    pub fn of(result: &TestResult) -> Self {
        let instability = match (result.shortfall(), result.long_run) {
            (Some(Shortfall::RanAway), _) => Some("the frequency runs away".into()),
            (Some(Shortfall::Unstable), _) => Some("the loop is unstable".into()),
            (_, Some(run)) if run.is_unstable() => Some(run.clause()),
            _ => None,
        };
        let is_bounded =
            !matches!(result.shortfall(), Some(Shortfall::RanAway | Shortfall::Unstable | Shortfall::RanAwayLater(_)));
        Self {
            only_swings: instability.is_some() && is_bounded,
            instability,
            broken: result.checks().filter(|check| check.is_broken()).copied().collect(),
        }
    }

    fn is_any(&self) -> bool {
        self.escapes() || !self.broken.is_empty()
    }

    fn escapes(&self) -> bool {
        self.instability.is_some() && !self.only_swings
    }

    /// A clause on the first trouble that the `baseline` does not have.
    fn beyond(&self, baseline: &Self, tests: &Tests) -> Option<String> {
        let is_new = |check: &&Check| baseline.broken.iter().all(|other| other.figure != check.figure);
        let broken = self.broken.iter().find(is_new).map(|check| check.clause(tests.scenario()));
        self.instability.clone().filter(|_| self.escapes() && !baseline.escapes()).or(broken)
    }
}
