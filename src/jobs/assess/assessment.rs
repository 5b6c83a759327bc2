//! The table of tests by controllers, and who passes in it.

use super::standing::Standing;
use crate::jobs::experiment::Measurement;
use crate::jobs::simulate::{Check, Ending, LongRun, Test, Wear};
use crate::model::{Case, Figure, Scenario};
use crate::output::chart::Chart;
use crate::output::data_plan::DataPlan;

pub struct Assessment {
    pub tests: Vec<(Case, Test)>,
    pub controllers: Vec<Candidate>,
    /// Each test that no secondary control could be sure to pass, with the reason as a clause.
    pub hopeless: Vec<(usize, String)>,
    /// The plots of the worst test.
    pub charts: Vec<Chart>,
    /// Whether the rollouts of some test differ from each other.
    pub is_random: bool,
    pub seed: u64,
    /// The name that the network has in the output folder.
    pub network_name: String,
}

pub struct Candidate {
    pub name: String,
    /// What `--gain` takes within the output folder. A controller of the user's own has no such word.
    pub word: Option<String>,
    pub uses_links: bool,
    /// There is a result for each test.
    pub results: Vec<TestResult>,
}

pub struct TestResult {
    pub measurement: Measurement,
    pub standing: Standing,
    pub delay_margin: Option<Check>,
    /// Only a controller that has passed all else gets a long run.
    pub long_run: Option<LongRun>,
}

/// Why a controller does not pass a test.
#[derive(Clone, Copy)]
pub enum Shortfall {
    RanAway,
    Unstable,
    RanAwayLater(LongRun),
    Broken(Check),
    NotKnown(Figure),
}

impl TestResult {
    pub fn checks(&self) -> impl Iterator<Item = &Check> {
        self.measurement.performance.checks.iter().chain(&self.delay_margin)
    }

    /// The check that is nearest to its limit, or farthest beyond it.
    pub fn tightest(&self) -> Option<&Check> {
        // The data plan is much the same in every test, so it tells of this one only if it is broken.
        let tells = |check: &Check| check.is_broken() || check.figure != Figure::BytesPerMonth;
        let known = self.checks().filter(|check| !check.excess().is_nan());
        known.max_by(|a, b| tells(a).cmp(&tells(b)).then(a.excess().total_cmp(&b.excess())))
    }

    pub fn shortfall(&self) -> Option<Shortfall> {
        if self.measurement.ran_away {
            Some(Shortfall::RanAway)
        } else if self.standing == Standing::Grows {
            Some(Shortfall::Unstable)
        } else if let Some(run) = self.long_run.filter(|run| run.ending == Ending::RunsAway) {
            Some(Shortfall::RanAwayLater(run))
        } else if let Some(&check) = self.tightest().filter(|check| check.is_broken()) {
            Some(Shortfall::Broken(check))
        } else {
            self.checks().find(|check| check.worst.value.is_nan()).map(|check| Shortfall::NotKnown(check.figure))
        }
    }

    /// `None` if a required figure is not known.
    pub fn passes(&self) -> Option<bool> {
        match self.shortfall() {
            None => Some(true),
            Some(Shortfall::NotKnown(_)) => None,
            Some(Shortfall::RanAway | Shortfall::Unstable | Shortfall::RanAwayLater(_) | Shortfall::Broken(_)) => {
                Some(false)
            }
        }
    }

    /// Orders results from the best to the worst. Without a requirement, the frequency and then the cost decide.
    pub fn badness(&self) -> (u8, [f64; 3]) {
        let kind = match self.shortfall() {
            None => 0,
            Some(Shortfall::NotKnown(_)) => 1,
            Some(Shortfall::Broken(_)) => 2,
            Some(Shortfall::Unstable | Shortfall::RanAwayLater(_)) => 3,
            Some(Shortfall::RanAway) => 4,
        };
        let figures =
            [self.tightest().map_or(0.0, Check::excess), self.measurement.worst_peak_frequency, self.measurement.cost];
        (kind, figures.map(|figure| if figure.is_nan() { 0.0 } else { figure }))
    }

    /// The worst value of a figure at any place, or NaN if it has none.
    pub fn worst(&self, figure: Figure) -> f64 {
        match figure {
            Figure::DelayMargin => self.delay_margin.map_or(f64::NAN, |check| check.worst.value),
            _ => self.measurement.performance.worst[figure as usize].value,
        }
    }
}

impl Candidate {
    pub fn passes(&self) -> Option<bool> {
        match self.count(Some(false)) {
            0 => (self.count(None) == 0).then_some(true),
            _ => Some(false),
        }
    }

    /// The number of tests with this outcome.
    pub fn count(&self, passes: Option<bool>) -> usize {
        self.results.iter().filter(|result| result.passes() == passes).count()
    }

    /// The first of the worst among these `tests`.
    pub fn worst_among(&self, tests: impl Iterator<Item = usize>) -> usize {
        let worse = |worst: usize, test: usize| {
            if self.results[test].badness() > self.results[worst].badness() { test } else { worst }
        };
        tests.reduce(worse).unwrap_or(0)
    }

    pub fn worst_test(&self) -> usize {
        self.worst_among(0..self.results.len())
    }

    pub fn worst(&self, figure: Figure) -> f64 {
        figure.worst(self.results.iter().map(|result| result.worst(figure)))
    }

    /// The geometric mean over the tests in which anything moves. It is infinite if the state has overflowed in one.
    pub fn mean_cost(&self) -> f64 {
        let costs = self.results.iter().map(|result| result.measurement.cost).filter(|&cost| cost != 0.0);
        let logarithms = Vec::from_iter(costs.map(|cost| if cost.is_nan() { f64::INFINITY } else { cost.ln() }));
        if logarithms.is_empty() { 0.0 } else { (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp() }
    }

    /// Each unit's worst figures in any test.
    pub fn wear(&self) -> Vec<Wear> {
        let worse = |(own, other): (Wear, Wear)| Wear {
            travel: own.travel.max(other.travel),
            seconds_at_limit: own.seconds_at_limit.max(other.seconds_at_limit),
            reserve_left: own.reserve_left.min(other.reserve_left),
        };
        let each = self.results.iter().map(|result| result.measurement.performance.units.clone());
        each.reduce(|worst, units| worst.into_iter().zip(units).map(worse).collect()).unwrap_or_default()
    }

    pub fn data_plan(&self) -> DataPlan {
        let plans = self.results.iter().map(|result| &result.measurement.performance.data_plan);
        plans.fold(self.results[0].measurement.performance.data_plan.clone(), DataPlan::covering)
    }
}

impl Assessment {
    /// The test in which some controller does worst, and that controller.
    pub fn worst_test(&self) -> (usize, &Candidate) {
        let each = self.controllers.iter().map(|candidate| (candidate.worst_test(), candidate));
        let badness = |&(test, candidate): &(usize, &Candidate)| candidate.results[test].badness();
        each.fold(
            (0, &self.controllers[0]),
            |worst, other| if badness(&other) > badness(&worst) { other } else { worst },
        )
    }

    /// A name such as `trip of town.d1, with the cut on town ↔ port`.
    pub fn test_name(&self, scenario: &Scenario, test: usize) -> String {
        let case = &self.tests[test].0;
        let condition = scenario.condition_name(case).map_or(String::new(), |fault| format!(", with the {fault}"));
        format!("{}{condition}", scenario.event_name(case))
    }

    /// The command that repeats a test from within the output folder.
    pub fn command(&self, scenario: &Scenario, test: usize, candidate: &Candidate) -> Option<String> {
        let (case, test) = &self.tests[test];
        let mut command =
            format!("tieline simulate {} --gain {}", quoted(&self.network_name), quoted(candidate.word.as_ref()?));
        command.extend(case.event.map(|_| format!(" --event {}", quoted(scenario.event_name(case)))));
        command.extend((case.condition > 0).then(|| format!(" --condition {}", case.condition)));
        command += &format!(
            " --seconds {} --rollouts {} --load {}",
            scenario.seconds(test.ticks),
            test.rollouts,
            test.loads.name()
        );
        command.extend((test.warmup > 0).then(|| format!(" --warmup {}", scenario.seconds(test.warmup))));
        scenario.attached_simulator().is_none().then(|| format!("{command} --seed {}", self.seed))
    }
}

/// A word as a POSIX shell takes it.
fn quoted(word: &str) -> String {
    match word.chars().all(|letter| letter.is_alphanumeric() || "-_.,:/=".contains(letter)) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
