//! The summary and the tables of `assess`.

use serde::Serialize;

use super::assessment::{Assessment, Candidate, TestResult};
use crate::jobs::simulate::{CheckSummary, Wear, wear_summary};
use crate::model::{Figure, Scenario, Stability};
use crate::output::data_plan::{DataPlan, DataPlanSummary};
use crate::output::outcome::Outcome;
use crate::output::summary::{CostAndRisk, Keyed};
use crate::output::table::{Table, cell};

#[derive(Serialize)]
struct Summary<'a> {
    #[serde(flatten)]
    figures: CostAndRisk,
    /// The names of the controllers that pass every test.
    passed: Vec<&'a str>,
    controllers: Vec<ControllerSummary<'a>>,
    tests: Vec<TestSummary<'a>>,
}

#[derive(Serialize)]
struct ControllerSummary<'a> {
    name: &'a str,
    passes: Option<bool>,
    failed_tests: usize,
    /// The tests are numbered from 1.
    worst_test: usize,
    mean_cost: f64,
    worst: Keyed<f64>,
    units: Keyed<Wear>,
    data_plan: DataPlanSummary,
}

#[derive(Serialize)]
struct TestSummary<'a> {
    test: usize,
    event: &'a str,
    condition: Option<&'a str>,
    seconds: f64,
    rollouts: u64,
    /// Whether it is known that no secondary control could be sure to pass.
    hopeless: bool,
    results: Vec<ResultSummary<'a>>,
}

#[derive(Serialize)]
struct ResultSummary<'a> {
    controller: &'a str,
    passes: Option<bool>,
    ran_away: bool,
    stable_without_limits: Stability,
    broken_rollouts: u64,
    cost: f64,
    risk: f64,
    worst: Keyed<f64>,
    requirements: Vec<CheckSummary>,
    command: Option<String>,
}

fn each_figure(value: impl Fn(Figure) -> f64) -> Keyed<f64> {
    Figure::ALL.into_iter().map(|figure| (figure.key(), value(figure))).collect()
}

fn flag_cell(flag: Option<bool>) -> String {
    flag.map_or(String::new(), |flag| u8::from(flag).to_string())
}

impl Assessment {
    pub fn add_files(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let passing = self.controllers.iter().filter(|candidate| candidate.passes() == Some(true));
        outcome.summarise(Summary {
            figures: CostAndRisk::default(),
            passed: passing.map(|candidate| candidate.name.as_str()).collect(),
            controllers: self.controllers.iter().map(|candidate| candidate.summary(scenario)).collect(),
            tests: (0..self.tests.len()).map(|test| self.test_summary(scenario, test)).collect(),
        });
        outcome.add_file("assessment.csv", self.results_table(scenario).to_csv());

        let mut wear = Table::new(2, ["controller", "unit", "travel", "seconds_at_limit", "reserve_left"]);
        let mut plans = Table::new(3, ["controller"].into_iter().chain(DataPlan::HEADINGS));
        for candidate in &self.controllers {
            for (unit, Wear { travel, seconds_at_limit, reserve_left }) in wear_summary(scenario, &candidate.wear()).0 {
                wear.push(
                    [candidate.name.clone(), unit]
                        .into_iter()
                        .chain([travel, seconds_at_limit, reserve_left].map(cell)),
                );
            }
            candidate
                .data_plan()
                .rows(scenario)
                .into_iter()
                .for_each(|row| plans.push([candidate.name.clone()].into_iter().chain(row)));
        }
        outcome.add_file("wear.csv", wear.to_csv());
        outcome.add_file("data-plan.csv", plans.to_csv());
    }

    fn test_summary<'a>(&'a self, scenario: &'a Scenario, position: usize) -> TestSummary<'a> {
        let (case, test) = &self.tests[position];
        let of_candidate = |candidate: &'a Candidate| {
            let result @ TestResult { measurement, .. } = &candidate.results[position];
            ResultSummary {
                controller: &candidate.name,
                passes: result.passes(),
                ran_away: measurement.ran_away,
                stable_without_limits: result.standing.stability(),
                broken_rollouts: measurement.performance.broken_rollouts,
                cost: measurement.cost,
                risk: measurement.risk,
                worst: each_figure(|figure| result.worst(figure)),
                requirements: result.checks().map(|check| check.summary(scenario)).collect(),
                command: self.command(scenario, position, candidate),
            }
        };
        TestSummary {
            test: position + 1,
            event: scenario.event_name(case),
            condition: scenario.condition_name(case),
            seconds: scenario.seconds(test.ticks),
            rollouts: test.rollouts,
            hopeless: self.hopeless.iter().any(|&(first, _)| self.tests[first].0.event == case.event),
            results: self.controllers.iter().map(of_candidate).collect(),
        }
    }

    fn results_table(&self, scenario: &Scenario) -> Table {
        let labels = ["test", "event", "condition", "controller", "broken", "command"];
        let numbers = ["passes", "ran_away", "stable_without_limits", "rollouts", "broken_rollouts", "cost", "risk"];
        let mut table = Table::new(labels.len(), labels.into_iter().chain(numbers).chain(Figure::ALL.map(Figure::key)));
        for (position, (case, test)) in self.tests.iter().enumerate() {
            for candidate in &self.controllers {
                let result @ TestResult { measurement, .. } = &candidate.results[position];
                let broken =
                    Vec::from_iter(result.checks().filter(|check| check.is_broken()).map(|check| check.figure.key()));
                let labels = [
                    (position + 1).to_string(),
                    scenario.event_name(case).into(),
                    scenario.condition_name(case).unwrap_or("no tolerated fault").into(),
                    candidate.name.clone(),
                    broken.join(" "),
                    self.command(scenario, position, candidate).unwrap_or_default(),
                ];
                let flags =
                    [result.passes(), Some(measurement.ran_away), result.standing.stability().into()].map(flag_cell);
                let counts = [test.rollouts, measurement.performance.broken_rollouts].map(|count| count.to_string());
                let figures = [measurement.cost, measurement.risk]
                    .into_iter()
                    .chain(Figure::ALL.map(|figure| result.worst(figure)));
                table.push(labels.into_iter().chain(flags).chain(counts).chain(figures.map(cell)));
            }
        }
        table
    }
}

impl Candidate {
    fn summary(&self, scenario: &Scenario) -> ControllerSummary<'_> {
        ControllerSummary {
            name: &self.name,
            passes: self.passes(),
            failed_tests: self.count(Some(false)),
            worst_test: self.worst_test() + 1,
            mean_cost: self.mean_cost(),
            worst: each_figure(|figure| self.worst(figure)),
            units: wear_summary(scenario, &self.wear()),
            data_plan: self.data_plan().summary(scenario),
        }
    }
}
