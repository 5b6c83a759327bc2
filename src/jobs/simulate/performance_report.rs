//! The parts of a report on requirements and wear, which `simulate` and `assess` have in common.

use serde::Serialize;

use super::performance::{Check, Performance, Wear, with_unit};
use crate::model::{Figure, Places, Scenario};
use crate::numeric::sort_by;
use crate::output::format::{capitalised, rough};
use crate::output::outcome::Outcome;
use crate::output::page::Section;
use crate::output::summary::Keyed;
use crate::output::table::Table;
use crate::output::verdict::Severity;

/// The page shows so many units, which are those that travel most.
const SHOWN_UNITS: usize = 20;

#[derive(Serialize)]
pub struct CheckSummary {
    figure: &'static str,
    place: String,
    value: f64,
    limit: f64,
    /// `None` if the value is not known.
    met: Option<bool>,
}

#[derive(Serialize)]
struct Summary {
    requirements: Vec<CheckSummary>,
    units: Keyed<Wear>,
}

impl Check {
    pub fn summary(&self, scenario: &Scenario) -> CheckSummary {
        CheckSummary {
            figure: self.figure.key(),
            place: scenario.place_names(self.figure.places()).swap_remove(self.worst.place),
            value: self.worst.value,
            limit: self.limit,
            met: (!self.worst.value.is_nan()).then(|| !self.is_broken()),
        }
    }
}

pub fn wear_summary(scenario: &Scenario, units: &[Wear]) -> Keyed<Wear> {
    scenario.place_names(Places::Units).into_iter().zip(units.iter().copied()).collect()
}

/// The section on the units under some named controllers. A network without units has none.
pub fn wear_section(scenario: &Scenario, controllers: &[(&str, &[Wear])]) -> Option<Section> {
    let (names, first) = (scenario.place_names(Places::Units), controllers[0].1);
    let mut shown = Vec::from_iter(0..first.len());
    sort_by(&mut shown, |&a: &usize, &b| first[b].travel.total_cmp(&first[a].travel));
    shown.truncate(SHOWN_UNITS);
    shown.sort_unstable();
    let labels = &["Unit", "Controller"][..controllers.len().min(2)];
    let mut table =
        Table::new(labels.len(), [labels, &["Travel in an hour", "Time at a limit", "Least reserve left"]].concat());
    for (unit, (controller, units)) in shown.iter().flat_map(|&unit| controllers.iter().map(move |own| (unit, own))) {
        let Wear { travel, seconds_at_limit, reserve_left } = units[unit];
        table.push([names[unit].clone(), controller.to_string()].into_iter().take(labels.len()).chain([
            with_unit(Figure::Travel, travel, scenario),
            format!("{} s", rough(seconds_at_limit)),
            with_unit(Figure::ReserveLeft, reserve_left, scenario),
        ]));
    }
    let note = "Each figure is that of its worst rollout. A unit's travel is the sum of all changes of its power, scaled to an \
                hour. It is at a limit while its range, its ramp or its reserve holds it back.";
    let mut section = Section { tables: vec![table], ..Section::new("Wear and energy", note) };
    section.notes.extend(
        (first.len() > SHOWN_UNITS)
            .then(|| format!("The table has the {SHOWN_UNITS} units that travel most, and summary.json has all.")),
    );
    (!shown.is_empty()).then_some(section)
}

impl Performance {
    /// Reports on the one test of `simulate`.
    pub fn show(&self, scenario: &Scenario, outcome: &mut Outcome) {
        let tightest = self.checks.iter().max_by(|a, b| a.excess().total_cmp(&b.excess()));
        match tightest {
            Some(check) if check.is_broken() => {
                outcome
                    .verdict()
                    .add(Severity::Alarm, format!("The test breaks a requirement: {}.", check.clause(scenario)));
            }
            Some(check) => outcome
                .verdict()
                .note(format!("The test meets its requirements. At the closest, {}.", check.clause(scenario))),
            None => {}
        }
        if scenario.requirements.limits(Figure::DelayMargin).iter().any(Option::is_some) {
            outcome.verdict().note("This leaves out the required `delay_margin`, which `assess` checks.");
        }
        let requirements = self.checks.iter().map(|check| check.summary(scenario)).collect();
        outcome.summarise(Summary { requirements, units: wear_summary(scenario, &self.units) });

        let mut table = Table::new(2, ["Figure", "Where", "Worst", "Limit", "Result"]);
        for check in &self.checks {
            let [value, limit] = [check.worst.value, check.limit].map(|value| with_unit(check.figure, value, scenario));
            let result = if check.is_broken() { "fails" } else { "passes" };
            table.push([capitalised(check.figure.words()), check.summary(scenario).place, value, limit, result.into()]);
        }
        let note = "Each figure is that of the worst rollout, at the place where it comes closest to its limit.";
        let section = Section { tables: vec![table], printed: true, ..Section::new("Requirements", note) };
        outcome
            .page
            .sections
            .extend(tightest.map(|_| section).into_iter().chain(wear_section(scenario, &[("", &self.units)])));
    }
}
