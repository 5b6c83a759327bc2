//! The report of `assess`.

use std::ops::Range;

use super::assessment::{Assessment, Shortfall, TestResult};
use crate::analysis::Omissions;
use crate::jobs::finished::Reported;
use crate::jobs::simulate::{wear_section, with_unit};
use crate::model::{Figure, Scenario};
use crate::numeric::sort_by;
use crate::output::comparison::Comparison;
use crate::output::data_plan::DataPlan;
use crate::output::format::{capitalised, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::table::Table;

/// The grid that opens the report has at most so many rows, and that of all tests the second number.
const MOST_ROWS: [usize; 2] = [24, 300];

impl Reported for Assessment {
    const COMMAND: &'static str = "assess";
    const COVERS_EVENTS: bool = true;
    const COVERS_REQUIREMENTS: bool = true;

    /// The figures are measured. The verdict says for each controller what is known of its stability.
    fn omissions(&self) -> Omissions {
        Omissions::default()
    }

    fn report(&self, scenario: &Scenario, outcome: &mut Outcome) {
        self.judge(scenario, outcome.verdict());
        self.add_files(scenario, outcome);

        let each_test =
            Vec::from_iter((0..self.tests.len()).map(|test| (self.test_name(scenario, test), test..test + 1)));
        let (conditions, is_short) = (scenario.conditions(), each_test.len() <= MOST_ROWS[0]);
        let each_event = (0..self.tests.len())
            .step_by(conditions)
            .map(|first| (scenario.event_name(&self.tests[first].0).into(), first..first + conditions));
        let grid = match is_short || conditions == 1 {
            true => self.grid(scenario, "Test", each_test.clone(), MOST_ROWS[0]),
            false => self.grid(
                scenario,
                &format!("Event, in the worst of {conditions} conditions"),
                each_event.collect(),
                MOST_ROWS[0],
            ),
        };
        let (worst, loser) = self.worst_test();
        let plots = (!self.charts.is_empty()).then(|| {
            format!("The plots show the worst rollout of the worst test, \"{}\".", self.test_name(scenario, worst))
        });
        outcome.page.opening = Some(Section {
            tables: vec![grid],
            charts: self.charts.clone(),
            notes: plots.into_iter().collect(),
            ..Section::default()
        });
        if let Some(command) = self.command(scenario, worst, loser) {
            outcome.verdict().note(format!(
                "In the output folder, `{command}` repeats the worst test. assessment.csv has the command for each."
            ));
        }

        let sections = &mut outcome.page.sections;
        sections.push(self.figures_section(scenario));
        let wear = Vec::from_iter(self.controllers.iter().map(|candidate| (candidate.name.as_str(), candidate.wear())));
        sections.extend(wear_section(scenario, &Vec::from_iter(wear.iter().map(|(name, units)| (*name, &units[..])))));
        let plans =
            Vec::from_iter(self.controllers.iter().map(|candidate| (candidate.name.as_str(), candidate.data_plan())));
        sections.push(DataPlan::section(scenario, &Vec::from_iter(plans.iter().map(|(name, plan)| (*name, plan)))));
        if !is_short {
            let note = "Each cell has the requirement that comes closest to its limit, or exceeds it most. assessment.csv has all figures.";
            sections.push(Section {
                tables: vec![self.grid(scenario, "Test", each_test, MOST_ROWS[1])],
                ..Section::new("All tests", note)
            });
        }
    }
}

impl Assessment {
    /// Each of the `rows` has a name and some tests, of which it shows the worst. Beyond the `most`, the worst rows are kept.
    fn grid(&self, scenario: &Scenario, heading: &str, mut rows: Vec<(String, Range<usize>)>, most: usize) -> Table {
        let worst = |tests: &Range<usize>| {
            Vec::from_iter(self.controllers.iter().map(|own| &own.results[own.worst_among(tests.clone())]))
        };
        let mut heading = heading.to_string();
        if rows.len() > most {
            heading = format!("{heading}: the worst {most} of {}", rows.len());
            let badness = |tests| {
                worst(tests)
                    .into_iter()
                    .map(TestResult::badness)
                    .fold((0, [f64::MIN; 3]), |most, own| if own > most { own } else { most })
            };
            let mut ranked = Vec::from_iter(rows.iter().map(|row| (badness(&row.1), row.clone())));
            sort_by(&mut ranked, |a, b| b.0.partial_cmp(&a.0).unwrap_or(std::cmp::Ordering::Equal));
            rows = ranked.into_iter().take(most).map(|(_, row)| row).collect();
        }
        let mut table =
            Table::new(1, [&heading].into_iter().chain(self.controllers.iter().map(|candidate| &candidate.name)));
        for (name, tests) in rows {
            table.push([name].into_iter().chain(worst(&tests).into_iter().map(|result| grid_cell(result, scenario))));
        }
        table
    }

    fn figures_section(&self, scenario: &Scenario) -> Section {
        let mut figures = Comparison::new(self.controllers.iter().map(|candidate| candidate.name.as_str()));
        // These two figures mean little unless the controller and the tests are made for them.
        let is_checked = |figure: Figure| {
            self.controllers[0].results.iter().flat_map(TestResult::checks).any(|check| check.figure == figure)
        };
        let is_shown = |&figure: &Figure| match figure {
            Figure::PeakVoltage | Figure::ReactiveSharingError => scenario.has_voltages(),
            Figure::SharingError => scenario.has_voltages() || is_checked(figure),
            _ => figure != Figure::SettlingTime || is_checked(figure),
        };
        for figure in Figure::ALL.into_iter().filter(is_shown) {
            let values = Vec::from_iter(self.controllers.iter().map(|candidate| candidate.worst(figure)));
            figures.add(&capitalised(figure.words()), &values, &|value| with_unit(figure, value, scenario));
        }
        figures.add(
            "Test cost, as a geometric mean",
            &Vec::from_iter(self.controllers.iter().map(|own| own.mean_cost())),
            &rough,
        );
        let note = "Each figure but the cost is the worst at any place, in any rollout of any test. Changes are against the first controller.";
        Section { tables: vec![figures.shown], printed: true, ..Section::new("Worst figures", note) }
    }
}

fn grid_cell(result: &TestResult, scenario: &Scenario) -> String {
    let figure = result
        .tightest()
        .map(|check| format!("{} {}", check.figure.key(), with_unit(check.figure, check.worst.value, scenario)));
    match result.shortfall() {
        None => figure.map_or("passes".into(), |figure| format!("passes: {figure}")),
        Some(Shortfall::Broken(_)) => format!("fails: {}", figure.unwrap_or_default()),
        Some(Shortfall::RanAway) => "fails: runs away".into(),
        Some(Shortfall::RanAwayLater(_)) => "fails: runs away later".into(),
        Some(Shortfall::Unstable) => "fails: unstable".into(),
        Some(Shortfall::NotKnown(figure)) => format!("{} not known", figure.key()),
    }
}
